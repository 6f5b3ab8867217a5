"""Backhaul among buildings, alone and for a plan's gNBs."""

import itertools
import json

import numpy as np
import pandas as pd
import pytest
import shapely
import trimesh
from typer.testing import CliRunner

import meshplan
from meshplan import plan_backhaul
from meshplan.cli.main import app
from meshplan.planners.backhaul.nodes import relay_candidates
from meshplan.scene.model import layout_of
from meshplan.settings import Settings
from tests import cities, networks

COSTS = {"pop": 2, "relay": 1, "demand": 0, "gnb": 0}


def nodes_at(*rows):
    """Each row is (id, kind, x, y, height), and a demand's has its Mb/s too."""
    names = ("id", "kind", "x", "y", "height_m", "demand_mbps")
    table = pd.DataFrame([dict(zip(names, row, strict=False)) for row in rows], columns=names)
    lon, lat = cities.to_degrees(table.pop("x").tolist(), table.pop("y").tolist())
    return table.assign(lon=lon, lat=lat)


def links_in(plan):
    return plan.features.query("kind == 'link'").set_index("to")


@pytest.fixture(scope="module")
def town():
    return meshplan.load_scene(cities.town())


def street_graph(rows, capacity_mbps=10371.2):
    """Nodes below every roof see each other where the line between them meets no outline."""
    blocks = cities.town().to_crs(cities.METRES).union_all()
    nodes = networks.nodes_of(*((r[0], r[1], COSTS[r[1]], (*r, 0)[5]) for r in rows))
    pairs = itertools.combinations(rows, 2)
    clear = [
        (a[0], b[0])
        for a, b in pairs
        if not blocks.intersects(shapely.LineString([a[2:4], b[2:4]]))
    ]
    return networks.graph_of(nodes, networks.links_of(*((*pair, capacity_mbps) for pair in clear)))


STREETS = [
    ("fibre", "pop", 37.5, 0, 6),
    *((f"r{x}-{y}", "relay", x, y, 6) for x in (37.5, 82.5) for y in (37.5, 82.5)),
    ("west", "demand", 5, 82.5, 6, 4000),
    ("east", "demand", 115, 37.5, 6, 3000),
    ("north", "demand", 82.5, 115, 10, 2000),
]


@pytest.mark.parametrize("limits", [{}, {"max_hops": 2}, {"max_site_links": 2}])
def test_streets_match_enumeration(town, limits):
    plan, graph = plan_backhaul(town, nodes=nodes_at(*STREETS), **limits), street_graph(STREETS)
    networks.check_plan(plan, graph, **limits)
    figures = plan.summary["backhaul"]
    assert (3 - len(figures["unserved"]), figures["cost"]) == networks.best_tree(graph, **limits)


def test_a_ring_of_relays_lets_demands_at_crossings_survive(town):
    rows = [*STREETS[:5], ("d", "demand", 82.5, 80, 6, 100), ("lone", "demand", 115, 37.5, 6, 100)]
    plan = plan_backhaul(town, nodes=nodes_at(*rows), redundant=True)
    networks.check_plan(plan, street_graph(rows), redundant=True)
    assert plan.summary["backhaul"]["unprotected"] == []
    assert plan.summary["backhaul"]["worst_relay_loss_mbps"] == 0
    assert links_in(plan)["standby"].any()


def test_a_links_figures(town):
    nodes = nodes_at(("p", "pop", 0, 0, 40), ("d", "demand", 90, 90 * 3**0.5, 220, 5185.6))
    link = links_in(plan_backhaul(town, nodes=nodes, frequency=26)).loc["d"]
    length_m = 180 * 2**0.5
    loss_db = 32.4 + 21 * np.log10(length_m) + 20 * np.log10(26)
    expected = {
        "length_m": length_m,
        "path_loss_db": loss_db,
        "received_dbm": 60 - loss_db - link["gas_loss_db"],
        "snr_db": link["received_dbm"] + 83.83,
        "capacity_mbps": 10371.2,
        "load": 0.5,
        "margin_db": link["snr_db"] - link["rain_loss_db"] - 4 - 10 * np.log10(2**2.5928 - 1),
        "from_azimuth_deg": 30,
        "to_azimuth_deg": 210,
        "from_elevation_deg": 45,
        "to_elevation_deg": -45,
    }
    assert link[list(expected)].to_dict() == pytest.approx(expected, abs=0.01)


@pytest.mark.parametrize(
    ("height_m", "radio", "reason"),
    [
        (20.6, {}, None),
        (20.4, {}, "no clear link"),  # 60% of the zone is 0.52 m.
        (20.4, {"fresnel_share": 0}, None),
        (19.9, {"fresnel_share": 0}, "no clear link"),
        (25, {"max_length_m": 279}, "no clear link"),
        (25, {"power_dbm": 30}, "no capacity"),
    ],
)
def test_a_link_over_a_wall(height_m, radio, reason):
    wall = trimesh.creation.box(bounds=[[139, -50, 0], [141, 50, 20]])
    ground = trimesh.creation.box(bounds=[[-10, -50, -1], [290, 50, 0]])
    nodes = pd.DataFrame({"id": [*"pd"], "kind": ["pop", "demand"], "x": [0, 280], "y": 0})
    plan = plan_backhaul(
        meshplan.Scene.from_mesh(wall + ground),
        nodes=nodes.assign(height_m=height_m, demand_mbps=0),
        backhaul_radio=radio,
    )
    assert [row["reason"] for row in plan.summary["backhaul"]["unserved"]] == [reason][
        : bool(reason)
    ]


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ([*STREETS, ("in", "relay", 10, 10, 6)], "row 9: 'in' is inside a building"),
        ([*STREETS[1:], ("off", "pop", 9000, 0, 6)], "no fibre point in or near .* leaves out off"),
        (STREETS[1:], "has no fibre point from row 1 to row 7"),
        (STREETS[:3], "has no demand"),
    ],
)
def test_bad_nodes_name_their_row(town, rows, message):
    with pytest.raises(meshplan.InputError, match=message):
        plan_backhaul(town, nodes=nodes_at(*rows))


def test_a_node_at_roof_height_is_not_inside(town):
    nodes = nodes_at(("p", "pop", 37.5, 15, 30), ("d", "demand", 29.9, 15, 22, 1))
    assert plan_backhaul(town, nodes=nodes).shortfall is None


def test_poles_stand_only_along_streets_without_lamps(tmp_path):
    osm = cities.Osm()
    for y in (10, 110):
        osm.box(0, y, 400, y + 80, {"building": "yes", "height": "20"})
    for y in (0, 100):
        osm.way([(0, y), (400, y)], {"highway": "residential"}, closed=False)
    for x in range(0, 401, 25):
        osm.node(x, 104, {"highway": "street_lamp"})
    (tmp_path / "map.osm").write_text(osm.xml())
    scene = meshplan.load_scene(tmp_path / "map.osm", bbox=cities.bbox(-10, -10, 410, 200))
    relays = relay_candidates(layout_of(scene), Settings(), ["lamp", "pole", "roof"])
    north_m = relays["y"] - cities.place(scene, (200, 0, 0))[0][1]
    assert north_m[relays["mount"] == "lamp"].round().tolist() == [104] * 17
    assert set(north_m[relays["mount"] == "pole"].round()) == {0}
    assert np.diff(np.sort(relays.query("mount == 'pole'")["x"])).max() <= 40.001
    assert set(relays.query("mount == 'roof'")["height_m"]) == {23}


QUICK = {"grid": 4, "reflections": "none", "backhaul": True}


def test_gnbs_relay_for_each_other_from_assumed_fibre(town, tmp_path):
    plan = meshplan.plan(town, sites=6, backhaul_radio={"max_length_m": 70}, **QUICK)
    plan = meshplan.load_plan(plan.save(tmp_path / "out"))
    links, pops = links_in(plan), plan.features.query("kind == 'pop'")
    assert plan.shortfall is None
    assert set(plan.gnbs["id"]) <= set(links.index)
    assert links["from"].isin(plan.gnbs["id"]).any()
    assert links["length_m"].max() <= 70
    assert links[links["from"].isin(pops["id"])]["flow_mbps"].sum() == 6000
    gnbs = plan.gnbs.set_index("id")
    assert (len(gnbs), set(gnbs["demand_mbps"]), set(gnbs["cost"])) == (6, {1000}, {1})
    for field in ("flow_mbps", "lost_mbps"):
        assert gnbs[field].tolist() == links["flow_mbps"][gnbs.index].tolist()
    assert (gnbs["hops"] == 1).tolist() == links["from"][gnbs.index].isin(pops["id"]).tolist()
    assert pops["assumed"].all()
    assert pops["id"].str.startswith("assumed-").all()
    assert plan.summary["backhaul"]["assumed_pops"] == pops["id"].tolist()
    assert any("assumed" in warning and "--nodes" in warning for warning in plan.warnings)


@pytest.mark.parametrize(("x", "y", "moved"), [(37.5, 86, True), (37.5, 119, False)])
def test_a_gnb_out_of_reach_moves_only_to_an_equally_good_site(town, x, y, moved):
    """Fibre reaches 120 m up the street at x = 37.5. The best site is a crossing that it misses."""
    options = QUICK | {"sites": 1, "relays": [], "nodes": nodes_at(("p", "pop", 37.5, 20, 6))}
    candidates = cities.sites(("best", 82.5, 82.5, 10, 1), ("other", x, y, 10, 1))
    goal = {"candidates": candidates, "backhaul_radio": {"max_length_m": 120}}
    no_backhaul = {"backhaul": False, "nodes": None, "relays": None}
    alone = meshplan.plan(town, **goal | options | no_backhaul)
    plan = meshplan.plan(town, **goal | options)
    assert alone.gnbs["id"].tolist() == ["best"]
    assert plan.gnbs["id"].tolist() == ["other" if moved else "best"]
    figures = plan.summary["backhaul"]
    assert figures["unserved"] == ([] if moved else [{"id": "best", "reason": "no clear link"}])
    assert list(plan.gnbs.get("unserved", [])) == ([] if moved else ["no clear link"])
    changes = [move["coverage_change"] for move in figures["moved_gnbs"]]
    assert changes == pytest.approx([plan.coverage - alone.coverage] * moved)
    assert plan.gap == pytest.approx(1 - plan.coverage / plan.bound)


def test_the_command_writes_what_it_can_serve_and_exits_with_3(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "n.csv").write_text(
        "id,kind,demand_mbps\np,pop,\nr,relay,\na,demand,5\nb,demand,7\n"
    )
    (tmp_path / "l.csv").write_text("from,to,cost\nr,p,10\na,r,0.5\n")
    line = ["backhaul", "--nodes", "n.csv", "--links", "l.csv", "--out", "out"]
    result = CliRunner().invoke(app, line, catch_exceptions=False)
    assert result.exit_code == 3
    assert "Not served (no clear link): b" in result.stderr
    features = json.loads((tmp_path / "out/plan.geojson").read_text())["features"]
    assert all(feature["geometry"] is None for feature in features)
    links = [f["properties"] for f in features if f["properties"]["kind"] == "link"]
    assert [(k["from"], k["to"], k["flow_mbps"]) for k in links] == [("p", "r", 5), ("r", "a", 5)]
    assert meshplan.load_plan("out").summary["backhaul"]["cost"] == 13.5
    assert CliRunner().invoke(app, line[:3]).exit_code == 2


def test_enough_fibre_is_assumed_for_its_capacity(town):
    plan = meshplan.plan(town, sites=5, backhaul_sites={"pop_capacity_mbps": 1500}, **QUICK)
    figures = plan.summary["backhaul"]
    assert (figures["pops"], figures["unserved"], figures["gap"]) == (5, [], 0)


def test_a_node_in_a_crown_is_said_to_be_inside_a_tree(tmp_path):
    osm = cities.Osm()
    osm.box(0, 0, 30, 30, {"building": "yes", "height": "20"})
    osm.node(50, 15, {"natural": "tree", "height": "12"})
    (tmp_path / "map.osm").write_text(osm.xml())
    nodes = nodes_at(("p", "pop", 40, 0, 6), ("d", "demand", 50, 15, 6, 1))
    area = cities.bbox(-10, -10, 70, 40)
    with pytest.raises(meshplan.InputError, match="row 2: 'd' is inside a building or a tree"):
        plan_backhaul(tmp_path / "map.osm", nodes=nodes, bbox=area, trees={"mapped": True})


CHAIN = pd.DataFrame({"id": [*"prd"], "kind": ["pop", "relay", "demand"], "demand_mbps": [0, 0, 5]})
CHAIN_LINKS = pd.DataFrame({"from": [*"pr"], "to": [*"rd"], "capacity_mbps": 9})


@pytest.mark.parametrize(
    ("links", "limits", "told"),
    [
        (CHAIN_LINKS[:1], {}, "no clear link): d; list a link to it from a fibre point or a relay"),
        (CHAIN_LINKS[1:], {}, "no route): d; add links or fibre points"),
        (CHAIN_LINKS, {"max_hops": 1}, "d; add links or fibre points, or raise max_hops"),
        (CHAIN_LINKS, {"max_site_links": 1}, "d; a relay needs two links, so raise max_site_links"),
    ],
)
def test_the_mend_fits_the_input_and_the_limits(links, limits, told):
    assert plan_backhaul(nodes=CHAIN, links=links, **limits).shortfall.endswith(f"{told}.")


def test_relays_from_the_map_are_suggested_and_named_in_any_case(town):
    nodes = nodes_at(("p", "pop", 37.5, 15, 6), ("d", "demand", 82.5, 15, 6, 1))
    assert "--relays lamp,pole,roof" in plan_backhaul(town, nodes=nodes).shortfall
    assert plan_backhaul(town, nodes=nodes, relays="Roof").shortfall is None
    with pytest.raises(meshplan.InputError, match="One of relays is 'mast', but it should be"):
        plan_backhaul(town, nodes=nodes, relays="roof,mast")


def test_what_is_given_but_not_used_is_warned_of():
    links = CHAIN_LINKS.rename(columns={"capacity_mbps": "Throughput (Mbps)"}).assign(CAPEX=3)
    told = " ".join(plan_backhaul(nodes=CHAIN, links=links, terrain=__file__).warnings)
    assert "Throughput (Mbps) was not read. To use it, call it capacity_mbps." in told
    assert "CAPEX was not read. To use it, call it cost." in told
    assert "the terrain is not used" in told


def test_a_number_of_links_in_the_settings_is_pointed_to_its_own_key():
    with pytest.raises(meshplan.InputError, match=r"a file's name \(K links is min_links\)"):
        plan_backhaul(nodes=CHAIN, links=3)


def test_the_tables_may_come_from_the_settings_file_alone(tmp_path):
    CHAIN.to_csv(tmp_path / "nodes.csv", index=False)
    CHAIN_LINKS.to_csv(tmp_path / "links.csv", index=False)
    (tmp_path / "net.toml").write_text('nodes = "nodes.csv"\nlinks = "links.csv"\n')
    assert plan_backhaul(config=tmp_path / "net.toml").summary["backhaul"]["cost"] == 3
