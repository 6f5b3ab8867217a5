import numpy as np
import pandas as pd
import pytest

from meshplan import InputError
from meshplan.core.notes import Notes
from meshplan.readers.tables.nodes import read_links, read_nodes

HEADER = "id,kind,lon,lat,height_m,demand_mbps,cost\n"
POP = "p,pop,24.94,60.17,8,,\n"


@pytest.fixture
def file(tmp_path):
    def write(text, encoding="utf-8"):
        (tmp_path / "t.csv").write_text(text, encoding)
        return tmp_path / "t.csv"

    return write


def test_a_spreadsheets_table(file):
    text = (
        "BareMesh 2026\nID;Type;Longitude;Latitude;Height (m);Demand (Gbps);Capacity (Mbps)\n"
        "007;PoP;24,94;60,17;8;;10 000\n\nKöö; Demand ;24,95;60,18;20,5;1,5;\nr;Relay;;;;;\n"
    )
    nodes = read_nodes(file(text, "utf-16"), True, False, Notes())
    assert nodes["id"].tolist() == ["007", "Köö", "r"]
    assert nodes["kind"].tolist() == ["pop", "demand", "relay"]
    np.testing.assert_equal(
        nodes[["x", "height_m", "demand_mbps", "capacity_mbps"]].to_numpy(float),
        [[24.94, 8, 0, 10000], [24.95, 20.5, 1500, np.nan], [np.nan, np.nan, 0, np.nan]],
    )


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("p,relay,24.94,60.17,8,,", "line 3: the id 'p' is already used in line 2"),
        ("d,demand,24.94,60.17,8,-5,", "line 3: demand_mbps is '-5'"),
        ("d,demand,24.94,60.17,8,lots,", "line 3: demand_mbps is 'lots'"),
        ("r,relay,24.94,60.17,8,,-1", "line 3: cost is '-1'"),
        ("r,tower,24.94,60.17,8,,", "line 3: kind is 'tower', but must be pop, relay or demand"),
        ("r,relay,24.94,60.17,8,50,", "line 3: a relay cannot have a demand"),
        ("r,relay,,,8,,", "line 3: lon is ''"),
    ],
)
def test_bad_nodes_name_their_row(file, row, message):
    with pytest.raises(InputError, match=f"t.csv, {message}"):
        read_nodes(file(HEADER + POP + row), True, True, Notes())


def test_half_a_position_is_refused_even_where_none_is_needed(file):
    with pytest.raises(InputError, match="line 3: lat is ''"):
        read_nodes(file(HEADER + POP + "r,relay,24.94,,8,,"), True, False, Notes())


def test_a_missing_demand_is_told_of(file):
    notes = Notes()
    read_nodes(file(HEADER + POP + "d,demand,24.94,60.17,8,,"), True, True, notes)
    assert notes.warnings == ["No demand_mbps is given, so 0 is planned for: d."]


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("a,z,,", "line 3: to is 'z', but no node has that id"),
        (",b,,", "line 3: from is '', but no node has that id"),
        ("a,a,,", "line 3: to is 'a', and so is from"),
        ("a,c,-1,", "line 3: capacity_mbps is '-1'"),
    ],
)
def test_bad_links_name_their_row(file, row, message):
    with pytest.raises(InputError, match=f"t.csv, {message}"):
        read_links(file(f"from,to,capacity_mbps,cost\na,b,,\n{row}"), pd.Series([*"abc"]), Notes())


def test_a_link_listed_both_ways_is_one_unless_its_terms_differ(file):
    notes, text = Notes(), "from,to,cost\na,b,1\nb,a,1\nb,c,1\nc,b,2\n"
    links = read_links(file(text), pd.Series([*"abc"]), notes)
    assert links[["first", "second", "cost"]].to_numpy().tolist() == [
        [0, 1, 1],
        [1, 2, 1],
        [1, 2, 2],
    ]
    assert notes.warnings[0].endswith("alternative: line 5.")


def test_ids_match_however_their_accents_are_stored(file):
    links = read_links(file("from,to\nb,a\u0308\n"), pd.Series(["\u00e4", "b"]), Notes())
    assert links[["first", "second"]].to_numpy().tolist() == [[0, 1]]
