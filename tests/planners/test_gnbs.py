import itertools

import numpy as np
import pytest
import trimesh

import meshplan
from meshplan.api.result import contents_of
from tests import cities, reference

CANDIDATES = [
    ("a", 37, 37, 25, 3), ("b", 82, 83, 25, 2), ("c", 37, 83, 18, 1), ("d", 83, 37, 33, 2),
    ("e", -5, 60, 20, 1), ("f", 125, 60, 20, 1), ("g", 60, -5, 20, 2.5), ("h", 60, 125, 20, 1),
]  # fmt: skip
GRID = {"grid_m": 7, "solver": "highs"}


@pytest.fixture(scope="module")
def scene():
    return meshplan.load_scene(cities.town())


@pytest.fixture(scope="module")
def truth(scene):
    """Each candidate's path kind and loss at each cell, from the float64 reference."""
    image = contents_of(meshplan.coverage(scene, cities.sites(CANDIDATES[0]), **GRID)).coverage
    pixels = np.flatnonzero(~np.isnan(image.kind))
    cells = np.column_stack([image.grid.centres(pixels), np.full(len(pixels), 1.5)])
    sources = np.array(cities.place(scene, *(row[1:4] for row in CANDIDATES)))
    triangles = scene.mesh.triangles
    kinds = np.array([[reference.path_kind(triangles, s, c) for c in cells] for s in sources])
    loss_db = np.array(
        [
            [
                reference.uma_loss_db(s, c, k == 1) if k else np.inf
                for c, k in zip(cells, row, strict=True)
            ]
            for s, row in zip(sources, kinds, strict=True)
        ]
    )
    return pixels, kinds, np.where(loss_db <= 114, loss_db, np.inf)


def options(truth):
    """(names, cost, coverage) of every subset of the candidates."""
    covers = np.isfinite(truth[2])
    for size in range(len(CANDIDATES) + 1):
        for rows in itertools.combinations(range(len(CANDIDATES)), size):
            cost = sum(CANDIDATES[row][4] for row in rows)
            yield {CANDIDATES[row][0] for row in rows}, cost, covers[list(rows)].any(axis=0).mean()


def test_the_coverage_map_matches_the_reference(scene, truth):
    pixels, kinds, loss_db = truth[0], truth[1][:3], truth[2][:3]
    plan = meshplan.coverage(scene, cities.sites(*CANDIDATES[:3]), **GRID)
    image, best, covered = (
        contents_of(plan).coverage,
        loss_db.argmin(axis=0),
        loss_db.min(axis=0) < 999,
    )
    expected_kind = kinds[best, np.arange(len(best))] * covered
    assert set(expected_kind) == {0, 1, 2}
    np.testing.assert_array_equal(image.kind.ravel()[pixels], expected_kind)
    np.testing.assert_array_equal(image.gnb.ravel()[pixels], np.where(covered, best + 1, np.nan))
    expected_db = np.where(covered, loss_db.min(axis=0), np.nan)
    np.testing.assert_allclose(image.loss_db.ravel()[pixels], expected_db, atol=2e-3)
    assert plan.coverage == pytest.approx(covered.mean())
    assert plan.gnbs["served_share"].sum() == pytest.approx(plan.coverage)
    assert plan.gap is None


def test_each_goal_matches_enumeration(scene, truth):
    def plan(**goal):
        return meshplan.plan(scene, candidates=cities.sites(*CANDIDATES), **GRID, **goal)

    every = list(options(truth))
    best = plan(sites=3)
    assert best.coverage == pytest.approx(
        max(share for names, _, share in every if len(names) == 3)
    )
    assert (len(best.gnbs), best.gap, best.bound) == (3, 0, pytest.approx(best.coverage))
    assert best.gnbs["added_share"].is_monotonic_decreasing
    assert plan(budget=4.5).coverage == pytest.approx(max(s for _, cost, s in every if cost <= 4.5))
    for goal, share in (({"coverage": 0.7}, 0.7), ({}, 0.9 * every[-1][2])):
        cheapest = plan(**goal)
        assert cheapest.coverage >= share
        assert (
            cheapest.gnbs["cost"].sum()
            == cheapest.bound
            == min(c for _, c, s in every if s >= share)
        )


def test_existing_sites_are_kept_and_free(scene, truth):
    built = cities.sites(CANDIDATES[0], ("idle", 60, 60, 5, 7))
    plan = meshplan.plan(
        scene, sites=2, candidates=cities.sites(*CANDIDATES), existing=built, **GRID
    )
    assert plan.gnbs["existing"].tolist() == [True, True, False, False]
    assert plan.gnbs["cost"][:2].tolist() == [0, 0]
    best = max(share for names, _, share in options(truth) if len(names) == 3 and "a" in names)
    assert plan.coverage == pytest.approx(best) == plan.bound


def test_an_unreachable_goal_gives_the_cheapest_plan_that_covers_all_it_can(scene, truth):
    plan = meshplan.plan(scene, coverage=1, candidates=cities.sites(*CANDIDATES[:5]), **GRID)
    within = [(share, -cost) for names, cost, share in options(truth) if names <= set("abcde")]
    assert (plan.coverage, -plan.gnbs["cost"].sum()) == pytest.approx(max(within))
    assert "cannot be covered" in plan.shortfall


@pytest.mark.parametrize(
    ("settings", "message"),
    [({"max_path_loss": 40}, "No site covers any cell"), ({"budget": 0.5}, "buys no site")],
)
def test_plans_with_no_site_say_why_and_can_be_saved(scene, tmp_path, settings, message):
    plan = meshplan.plan(scene, **GRID, **settings)
    assert message in plan.shortfall
    assert len(meshplan.load_plan(plan.save(tmp_path)).gnbs) == plan.coverage == 0


def test_weights_draw_the_site_to_the_crowd(scene):
    crowd = cities.table(((121, 121, 130, 130), {"weight": 1000}))
    plan = meshplan.plan(scene, sites=1, weights=crowd, **GRID)
    assert plan.coverage > 0.85 > meshplan.plan(scene, sites=1, **GRID).coverage


def test_low_sites_use_umi_and_stretched_models_are_told(scene):
    at = cities.sites(("low", 37, 37, 3), ("high", 83, 83, 70))
    plan = meshplan.coverage(scene, at, frequency=120, **GRID)
    assert plan.gnbs["environment"].tolist() == ["UMi", "UMa"]
    told = " ".join(plan.warnings)
    assert all(words in told for words in ("120 GHz is outside", "1 gNB at 3 m", "1 gNB at 70 m"))
    assert not meshplan.coverage(scene, cities.sites(CANDIDATES[0]), **GRID).warnings


def test_reflections_add_coverage_and_dull_walls_take_it_away(scene):
    def share(**settings):
        return meshplan.coverage(scene, cities.sites(CANDIDATES[2]), **GRID, **settings).coverage

    direct = share(reflections="none")
    assert direct < share() < share(reflections="diffuse")
    assert share(reflections="diffuse", paths={"non_reflecting": ["unknown"]}) == direct


def test_a_mesh_plans_like_the_map_that_it_came_from(scene, tmp_path):
    mesh = trimesh.Trimesh(scene.mesh.vertices, scene.mesh.faces)
    at = cities.sites(*CANDIDATES[:2])
    placed = meshplan.coverage(meshplan.Scene.from_mesh(mesh, crs=scene.crs), at, **GRID)
    assert placed.coverage == pytest.approx(meshplan.coverage(scene, at, **GRID).coverage)
    bare = meshplan.plan(meshplan.Scene.from_mesh(mesh), sites=2, **GRID)
    again = meshplan.coverage(bare.scene, bare.save(tmp_path) / "plan.geojson", **GRID)
    assert again.coverage == bare.coverage > 0.4


def test_tables_of_the_wrong_type_are_bad_input(scene):
    sites = cities.sites(CANDIDATES[0])
    with pytest.raises(meshplan.InputError, match="in place of the Plan given"):
        meshplan.coverage(scene, meshplan.coverage(scene, sites, **GRID), **GRID)
    with pytest.raises(meshplan.InputError, match="has no field `weight`"):
        meshplan.coverage(scene, sites, weights=cities.town().geometry, **GRID)
