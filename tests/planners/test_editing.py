"""Editing from Python, held against fresh runs of `coverage` and against enumeration."""

import itertools
import json
import shutil
from functools import cache
from pathlib import Path

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import shapely
from typer.testing import CliRunner

import meshplan
from meshplan.api.result import contents_of
from meshplan.cli.main import app
from meshplan.propagation import departures, links
from tests import cities
from tests.awkward import FORMULA, QUOTED, SCRIPT, awkward_plan
from tests.cities import to_degrees, to_metres

SAVED = Path(__file__).parents[1] / "saved" / "v1"
QUICK = {"grid_m": 4, "draws": 0}
POLES = cities.sites(
    ("a", 37, 37, 8, 1), ("b", 82, 82, 8, 1), ("c", 37, 82, 8, 2), ("d", 82, 37, 8, 2),
    ("e", 37, 5, 8, 1),
)  # fmt: skip
TWO = cities.sites(("a", 37, 37, 12), ("b", 82, 82, 12))


@cache
def town():
    return meshplan.load_scene(cities.town().assign(id=list("ABCDEFGHI")))


@cache
def on_poles(**goal):
    return meshplan.plan(town(), candidates=POLES, **goal, **QUICK)


@cache
def with_sectors():
    aimed = TWO.iloc[[0, 0, 1]].assign(
        id=["n", "e", "s"], azimuth_deg=[0, 90, 180], gnb=list("aab")
    )
    return meshplan.coverage(town(), aimed, equipment="nr-28", traffic=30_000, **QUICK)


@cache
def _shared_editor():
    return meshplan.edit(on_poles(sites=2), candidates=POLES)


@pytest.fixture
def editor():
    yield _shared_editor()
    while _shared_editor().undo():
        pass


def gnb(editor, name):
    rows = editor.features
    return rows[(rows["kind"] == "gnb") & (rows["id"] == name)].iloc[0]


def assert_as_fresh(editor, **settings):
    now = editor._session.result
    fresh = contents_of(meshplan.coverage(now.scene, editor.features, **settings))
    for band in ("loss_db", "gnb", "kind"):
        np.testing.assert_array_equal(getattr(now.coverage, band), getattr(fresh.coverage, band))
    assert editor.coverage == pytest.approx(meshplan.Plan(fresh).coverage, abs=1e-7)
    assert now.summary["gnbs"]["cost"] == pytest.approx(fresh.summary["gnbs"]["cost"])
    assert now.summary.get("sectors") == fresh.summary.get("sectors")


HOMES = cities.sites(*((f"h{x}{y}", x, y) for x in (15, 60, 105) for y in (15, 60, 105)))
ZONE = cities.table(((0, 0, 60, 60), {"weight": 0.3}))


@pytest.mark.parametrize(
    "settings",
    [
        {},
        {"model": "physical", "weights": ZONE, "max_path_loss": 100},
        {"min_links": 2},
        {"equipment": "nr-28", "rate": 200},
        {"homes": "buildings", "premises": {"max_length_m": 40}},
        {"homes": HOMES, "equipment": "wigig-60", "premises": {"max_length_m": 40}},
    ],
    ids=lambda it: "-".join(it),
)
def test_edited_figures_are_those_of_a_fresh_run(settings):
    plan = meshplan.coverage(town(), TWO, **settings, **QUICK)
    editor = meshplan.edit(plan, homes=HOMES if settings.get("homes") is HOMES else None)
    editor.add(*to_degrees(46, 60))
    editor.move("a", *to_degrees(82, 20))
    editor.remove("b")
    assert editor.coverage_change == editor.coverage - plan.coverage != 0
    assert_as_fresh(editor, **settings, **QUICK)
    assert [editor.undo() for _ in range(4)] == [True, True, True, False]
    assert (editor.coverage, editor.cost_change) == (plan.coverage, 0)
    assert editor.redo()
    assert len(editor.features.query("kind == 'gnb'")) == 3


def test_only_what_moved_is_traced(monkeypatch):
    traced, tiles_of = [], links.tiles_of

    def counting(optics, sites, *others):
        traced.append(len(sites))
        return tiles_of(optics, sites, *others)

    omni, aimed = meshplan.edit(on_poles(sites=3)), meshplan.edit(with_sectors())
    for module in (links, departures):
        monkeypatch.setattr(module, "tiles_of", counting)
    omni.move("a", *to_degrees(82, 20))
    omni.remove("b")
    aimed.turn("n", 30)
    aimed.add(*to_degrees(82, 20))
    assert traced == [1, 1]


@pytest.mark.parametrize(
    ("pointed", "stands", "height_m", "mount"),
    [
        ((60, 60), (60, 60), 33, "roof"),  # The middle of a roof.
        ((52, 47), (52, 45.05), 33, "roof"),  # Near its edge.
        ((52, 44.8), (52, 45.05), 33, "roof"),  # On its wall.
        ((38, 81), (37, 82), 8, "given"),  # Beside a candidate.
        ((37, 60), (37, 60), 6, "pole"),
    ],
)
def test_a_site_snaps_to_what_is_under_it(editor, pointed, stands, height_m, mount):
    site = gnb(editor, editor.add(*to_degrees(*pointed)))
    assert to_metres(site.geometry.x, site.geometry.y) == pytest.approx(stands, abs=0.01)
    assert (site["height_m"], site["mount"], site["locked"]) == (height_m, mount, True)
    if mount == "given":
        assert (site["id"], site["cost"]) == ("c", 2)


@pytest.mark.parametrize(
    ("edit", "told"),
    [
        (lambda it: it.add(*to_degrees(60, 60), height_m=10), "inside a building"),
        (lambda it: it.add(*to_degrees(60, 60)[::-1]), "swapped"),
        (lambda it: it.add(float("nan"), 60), "not a place"),
        (lambda it: it.add("24.9", 60), "must be a number"),
        (lambda it: it.add(*to_degrees(37, 60), cost=-1), "zero or more"),
        (lambda it: it.move("a", *to_degrees(82, 82)), "b already stands there"),
        (lambda it: it.remove("z"), "no gNB 'z'"),
        (lambda it: it.turn("a", 90), "--equipment"),
        (lambda it: it.rule_out(to_degrees(37, 60)), "no building there"),
        (lambda it: it.replan(sites=2, budget=3), "exclude each other"),
        (lambda it: it.apply(TWO.assign(locked="maybe")), "must be yes, no or blank"),
    ],
)
def test_a_refused_edit_changes_nothing(editor, edit, told):
    with pytest.raises(meshplan.InputError, match=told):
        edit(editor)
    assert not editor.undo()


def test_a_bound_stays_only_while_the_plan_is_among_its_choices():
    plan = on_poles(sites=2)
    editor = meshplan.edit(plan, candidates=POLES)
    assert editor.move("a", *to_degrees(37, 6)) == "e"
    edited = editor.plan()
    assert edited.bound == plan.bound
    assert edited.gap == pytest.approx(1 - edited.coverage / plan.bound) != 0
    editor.add(*to_degrees(37, 82))  # One more than the goal allows.
    assert (editor.plan().bound, "its goal was 2" in editor.plan().shortfall) == (None, True)
    editor.undo()
    editor.move("e", *to_degrees(60, 60))  # No candidate.
    assert (editor.plan().bound, editor.plan().shortfall) == (None, None)

    cheapest = meshplan.edit(on_poles(coverage=0.6), candidates=POLES)
    cheapest.add(*to_degrees(37, 82))
    assert cheapest.plan().gap == pytest.approx(2 / cheapest.cost)
    cheapest.remove("c")
    cheapest.remove("a")
    assert cheapest.plan().bound is None


@cache
def coverage_by(names):
    return meshplan.coverage(town(), POLES[POLES["id"].isin(names)], **QUICK).coverage


@pytest.mark.parametrize("goal", [{"sites": 2}, {"budget": 4}, {"coverage": 0.6}], ids=str)
def test_planning_again_is_the_best_that_keeps_the_locks_and_the_removals(editor, goal):
    editor.remove("b")
    editor.add(*to_degrees(37, 82))
    editor.replan(**goal)
    plan, cost = editor.plan(), dict(zip(POLES["id"], POLES["cost"], strict=True))
    others = (it for count in range(4) for it in itertools.combinations("ade", count))
    plans = [
        (len(it) + 1, sum(cost[k] for k in (*it, "c")), coverage_by((*it, "c"))) for it in others
    ]
    if "coverage" in goal:
        best = min(it[1] for it in plans if it[2] >= 0.6)
        assert editor.cost == plan.summary["gnbs"]["cost"] == plan.bound == best
    else:
        allowed = (
            it for it in plans if it[0] <= goal.get("sites", 9) and it[1] <= goal.get("budget", 9)
        )
        assert plan.coverage == pytest.approx(max(it[2] for it in allowed)) == plan.bound
    assert (gnb(editor, "c")["locked"], gnb(editor, "c")["existing"]) == (True, False)
    assert "1 locked site" in plan.summary["gnbs"]["bound_over"]
    assert plan.summary["gnbs"]["goal"] == goal
    editor.remove("c")  # The bound took that one as given.
    assert editor.plan().bound is None


def test_a_candidate_that_is_put_back_has_its_own_id():
    editor = meshplan.edit(plan := on_poles(sites=2), candidates=POLES)
    editor.remove("a")
    assert (editor.add(*to_degrees(38, 38)), editor.plan().gap) == ("a", plan.gap)


def test_locked_sites_that_take_the_whole_budget_are_no_shortfall(editor):
    editor.lock(*editor.plan().gnbs["id"])
    editor.replan(budget=editor.cost)
    assert (len(editor.plan().gnbs), editor.plan().shortfall) == (2, None)


def test_planning_again_says_which_input_it_lacks():
    with pytest.raises(meshplan.InputError, match="candidates="):
        meshplan.edit(on_poles(sites=2)).replan()


@pytest.mark.slow
def test_a_roof_that_is_ruled_out_stays_so(tmp_path):
    plan = meshplan.plan(town(), sites=2, mounts={"spacing_m": 30}, **QUICK)
    editor, first = meshplan.edit(plan), plan.gnbs.iloc[0]
    assert first["id"] in editor.rule_out(first["building"])
    folder = editor.save(tmp_path / "edited")
    survey = pd.read_csv(folder / "survey.csv", dtype=str)
    assert survey[["building", "usable"]].to_numpy().tolist() == [[first["building"], "no"]]
    again = meshplan.edit(folder)
    with pytest.raises(meshplan.InputError, match="ruled out"):
        again.add(first.geometry.x, first.geometry.y)
    again.replan()
    assert len(again.plan().gnbs) == 2
    assert first["building"] not in set(again.plan().gnbs["building"])
    with pytest.raises(meshplan.InputError, match="new folder"):
        again.save(folder)


def test_sectors_turn_and_go_with_their_site():
    editor = meshplan.edit(with_sectors())
    editor.turn("n", -90, downtilt_deg=4)
    editor.remove("e")
    editor.move("a", *to_degrees(82, 37))
    sector = editor.features.set_index("id").loc["n"]
    assert (sector["azimuth_deg"], sector["downtilt_deg"]) == (270, 4)
    assert sector.geometry == gnb(editor, "a").geometry
    assert_as_fresh(editor, equipment="nr-28", traffic=30_000, **QUICK)
    with pytest.raises(meshplan.InputError, match="only sector"):
        editor.remove("n")


def test_what_an_edit_breaks_is_shown_and_counts_for_nothing(tmp_path):
    plan = awkward_plan()
    rows, editor = plan.features, meshplan.edit(plan)
    lost = rows["id"][(rows["gnb"] == SCRIPT) | (rows["to"] == SCRIPT) | (rows["from"] == SCRIPT)]
    editor.remove(SCRIPT)
    assert set(editor.broken) == set(lost)
    assert {"link", "reflector"} == set(editor.features["was"].dropna())
    assert_as_fresh(editor, grid_m=3, draws=0)
    new = editor.add(*to_degrees(37, 100))
    edited = meshplan.load_plan(editor.save(tmp_path))
    assert [it["id"] for it in edited.summary["backhaul"]["unserved"]] == [new]
    assert edited.features.set_index("id")["flow_mbps"][QUOTED] == 1000
    assert (edited.bound, edited.summary["backhaul"]["bound"]) == (None, None)
    assert "Without backhaul" in edited.shortfall
    page = (tmp_path / "report.html").read_text()
    assert (SCRIPT in page, page.count('["Broken by an edit",')) == (False, len(lost))
    assert meshplan.edit(tmp_path).broken == editor.broken


@pytest.mark.slow
def test_a_link_follows_a_moved_site_while_it_is_clear():
    fibre = cities.sites((QUOTED, 82, 37, 8)).assign(kind="pop")
    editor = meshplan.edit(awkward_plan())
    name = editor.move(FORMULA, *to_degrees(82, 107), height_m=8)
    link = editor.features.query("kind == 'link' and to == @name").iloc[0]
    assert link["length_m"] == pytest.approx(70, abs=0.01)
    assert (link["from_azimuth_deg"] + 1) % 360 == pytest.approx(1, abs=0.01)
    editor.move(name, *to_degrees(37, 107), height_m=8)
    assert editor.broken[link["id"]] == "an end moved out of clear sight"

    mending = meshplan.edit(editor.plan(), candidates=POLES, nodes=fibre)
    mending.lock(SCRIPT)
    mending.replan()
    assert (mending.broken, mending.plan().shortfall) == ({}, None)
    assert set(mending.plan().gnbs["id"]) == {name, SCRIPT}


@pytest.mark.slow
def test_a_whole_network_loses_its_radios_with_their_site(tmp_path):
    fibre = cities.sites(("f", 82, 60, 8)).assign(kind="pop")
    given = {"candidates": POLES, "nodes": fibre}
    plan = meshplan.plan(town(), sites=2, equipment="nr-28", backhaul=True, **given, **QUICK)
    editor, gone = meshplan.edit(plan, **given), plan.gnbs["id"].iloc[-1]
    assert editor.cost == pytest.approx(plan.summary["network"]["cost"])
    editor.remove(gone)
    folder = editor.save(tmp_path)
    assert gone not in set(editor.features["site"])
    assert pd.read_csv(folder / "bill.csv")["cost"].sum() == pytest.approx(editor.cost)
    assert "network" not in meshplan.load_plan(folder).summary
    editor.lock(plan.gnbs["id"][0])
    editor.replan()
    assert editor.plan().summary["network"]["cost"] == pytest.approx(editor.cost)
    assert not editor.broken


@pytest.mark.parametrize("name", ["plan", "min-links"])
def test_a_result_of_format_1_can_be_edited(name):
    plan = meshplan.load_plan(SAVED / name)
    editor, site = meshplan.edit(SAVED / name), plan.gnbs.iloc[0]
    assert editor.coverage == plan.coverage
    editor.move(site["id"], site.geometry.x - 2e-4, site.geometry.y)
    settings = plan.summary["settings"]
    assert_as_fresh(editor, draws=0, **{it: settings[it] for it in ("grid_m", "min_links")})
    assert bool(editor.broken) == ("reflectors" in plan.summary)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["plan", "min-links"])
def test_a_result_of_format_1_can_be_planned_again(name):
    editor = meshplan.edit(SAVED / name)
    editor.lock("gnb-1")
    editor.remove("gnb-2")
    editor.replan()
    assert (len(editor.plan().gnbs), editor.broken) == (
        len(meshplan.load_plan(SAVED / name).gnbs),
        {},
    )


@pytest.mark.parametrize("name", ["backhaul", "indoor", "availability", "los-probability"])
def test_other_results_are_refused(name):
    with pytest.raises(meshplan.InputError, match="Only results of plan and coverage"):
        meshplan.edit(SAVED / name)


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    return with_sectors().save(tmp_path_factory.mktemp("sectors"))


@cache
def edited_by_calls():
    editor = meshplan.edit(with_sectors())
    editor.rule_out(to_degrees(100, 10))
    editor.move("a", *to_degrees(52, 47))
    editor.turn("s", 200)
    editor.remove("e")
    editor.add(*to_degrees(37, 100))
    return editor


def changed(table, place):
    """`place` sets a row's position, in the town's metres."""
    table = table[table["id"] != "e"].reset_index(drop=True)
    table = table.astype(dict.fromkeys(table.select_dtypes(bool), object))
    table.loc[table["id"] == "s", "azimuth_deg"] = 200
    place(table, table.index[table["id"] == "a"][0], 52, 47)
    place(table, len(table), 37, 100)
    place(table, len(table), 100, 10)
    return table.assign(usable=[""] * (len(table) - 1) + ["no"])


def assert_same_edits(plan):
    expected = edited_by_calls()
    assert (plan.coverage, plan.summary["edits"]["cost"]) == (
        expected.coverage,
        pytest.approx(expected.cost),
    )
    assert list(plan.features["height_m"]) == list(expected.features["height_m"])
    assert plan.summary["edits"]["coverage_before"] == with_sectors().coverage
    assert "Ruled out" in plan.summary["edits"]["changes"][0]


def test_sites_csv_comes_back_from_a_spreadsheet(saved, tmp_path):
    def place(table, row, x, y):
        table.loc[row, ["lon", "lat"]] = to_degrees(x, y)

    table = changed(pd.read_csv(saved / "sites.csv"), place)
    table.to_csv(tmp_path / "mine.csv", sep=";", decimal=",", index=False, encoding="utf-16")
    assert_same_edits(meshplan.edit(saved, tmp_path / "mine.csv").plan())


@pytest.mark.slow
def test_plan_geojson_is_changed_in_place_by_a_gis(saved, tmp_path):
    def place(table, row, x, y):
        table.loc[row, "geometry"] = shapely.Point(to_degrees(x, y))

    file = shutil.copytree(saved, tmp_path / "plan") / "plan.geojson"
    changed(gpd.read_file(file), place).set_crs(4326).to_file(file)
    with pytest.raises(meshplan.InputError, match="Give the one that you changed"):
        meshplan.edit(file.parent)
    done = CliRunner().invoke(app, ["edit", str(file.parent), "--at", str(file)])
    assert done.exit_code == 0, done.output
    assert_same_edits(meshplan.load_plan(tmp_path / "plan-edited"))


@pytest.mark.parametrize("file", ["plan.geojson", "sites.csv"])
def test_a_table_that_was_not_changed_changes_nothing(saved, file):
    plan = meshplan.edit(saved, saved / file).plan()
    assert plan.summary["edits"]["changes"] == [f"Read {file}"]
    assert plan.summary["gnbs"] == json.loads((saved / "summary.json").read_text())["gnbs"]
    assert any("differs in nothing" in it for it in plan.warnings)
