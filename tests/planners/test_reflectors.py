import json

import numpy as np
import pyproj
import pytest
import shapely
import trimesh

import meshplan
from meshplan.api.result import contents_of
from tests import cities, reference

QUICK = {"grid_m": 4, "reflections": "none", "solver": "highs"}
GNB = cities.sites(("g", 37, 37, 24))
WAVELENGTH_M = 299_792_458 / 28e9


@pytest.fixture(scope="module")
def scene():
    return meshplan.load_scene(cities.town())


@pytest.fixture(scope="module")
def plan(scene):
    return meshplan.plan(scene, sites=1, candidates=GNB, reflectors=6, **QUICK)


def installed(plan, folder):
    """Each plate's centre and normal, from plan.geojson alone, by geodesy."""
    features = json.loads((plan.save(folder) / "plan.geojson").read_text())["features"]
    to_scene = pyproj.Transformer.from_crs(4326, plan.scene.crs, always_xy=True).transform
    for feature in features:
        fields, at = feature["properties"], feature["geometry"]["coordinates"]
        if fields["kind"] == "reflector":
            ahead = pyproj.Geod(ellps="WGS84").fwd(*at, fields["azimuth_deg"], 100)[:2]
            level, tilt = (
                np.subtract(to_scene(*ahead), to_scene(*at)),
                np.radians(fields["tilt_deg"]),
            )
            normal = np.r_[level / np.linalg.norm(level) * np.cos(tilt), np.sin(tilt)]
            yield np.r_[to_scene(*at), fields["height_m"]], normal


def facet_gain(centre, normal, gnb, cell, triangles):
    across = np.cross([0, 0, 1], normal)
    across /= np.linalg.norm(across)
    up, steps = np.cross(normal, across), np.arange(-0.45, 0.5, 0.1)
    facets = (centre + steps[:, None, None] * across + steps[:, None] * up).reshape(-1, 3)
    d1, d2 = np.linalg.norm(gnb - facets, axis=1), np.linalg.norm(cell - facets, axis=1)
    a, b = (gnb - facets) / d1[:, None], (cell - facets) / d2[:, None]
    pattern = np.sinc(0.1 / WAVELENGTH_M * (a + b) @ across) * np.sinc(
        0.1 / WAVELENGTH_M * (a + b) @ up
    )
    gains = (0.01 * (a @ normal) * pattern / (4 * np.pi * d1 * d2)) ** 2 * (b @ normal > 0)
    if gains.sum() < 0.02 * 10**-11.4 or not reference.is_clear(triangles, centre, cell):
        return 0.0
    ends = (gnb, cell)
    return gains @ [all(reference.is_clear(triangles, f, end) for end in ends) for f in facets]


def test_plates_set_by_the_written_angles_light_the_cells_that_are_claimed(scene, plan, tmp_path):
    plates, image = list(installed(plan, tmp_path)), contents_of(plan).coverage
    gnb, triangles = np.array(cities.place(scene, (37, 37, 24))[0]), scene.mesh.triangles
    pixels = np.flatnonzero((image.kind == 0) | (image.kind == 4))
    cells = np.column_stack([image.grid.centres(pixels), np.full(len(pixels), 1.5)])
    gains = np.array(
        [
            sum(facet_gain(*plate, gnb, cell, triangles) for plate in plates)
            * (not reference.is_clear(triangles, gnb, cell))
            for cell in cells
        ]
    )
    lit = image.kind.ravel()[pixels] == 4
    assert lit.sum() > 20
    np.testing.assert_array_equal(gains >= 10**-11.4, lit)
    np.testing.assert_allclose(
        image.loss_db.ravel()[pixels[lit]], -10 * np.log10(gains[lit]), atol=0.05
    )
    figures = plan.summary["reflectors"]
    assert plan.coverage == pytest.approx(np.sum(image.kind > 0) / np.sum(image.kind >= 0))
    assert (
        plan.summary["gnbs"]["coverage"] < plan.coverage == figures["coverage"] <= figures["bound"]
    )


def test_coverage_checks_plates_as_built(scene, plan):
    def checked(features):
        return meshplan.coverage(scene, features, **QUICK)

    built = plan.features
    assert checked(built).coverage == plan.coverage
    plates = built["kind"] == "reflector"
    built.loc[plates, "tilt_deg"] += 10
    assert checked(built).coverage < plan.coverage
    built.loc[plates, "gnb"] = "other"
    with pytest.raises(meshplan.InputError, match="feature 2: gnb is 'other'"):
        checked(built)


def test_plates_clear_the_buildings_and_each_other(scene, tmp_path):
    plan = meshplan.plan(
        scene,
        sites=1,
        candidates=GNB,
        reflectors=8,
        reflector_size=2,
        plates={"spacing_m": 2},
        **QUICK,
    )
    centres = np.array([centre for centre, _ in installed(plan, tmp_path)])
    assert len(centres) == 8
    assert ((centres[:, 2] >= 5) & (centres[:, 2] <= 35)).all()
    apart_m = np.linalg.norm(centres[:, None] - centres, axis=2) + 99 * np.eye(8)
    assert apart_m.min() > 2 * np.sqrt(2)
    solids = scene.buildings
    beside_m = shapely.distance(shapely.points(centres[:, None, :2]), solids.geometry.to_numpy())
    above_m = np.maximum(centres[:, 2:] - solids["top_m"].to_numpy(), 0)
    nearest_m = np.hypot(beside_m, above_m).min(axis=1)
    assert ((nearest_m >= np.sqrt(2)) & (nearest_m < np.sqrt(2) + 0.11)).all()
    assert set(plan.features["gnb"].dropna()) == {"g"}


def test_azimuths_are_from_true_north_in_a_grid_whose_north_is_not(scene, tmp_path):
    move = pyproj.Transformer.from_crs(scene.crs, 32634, always_xy=True).transform
    x, y, z = scene.mesh.vertices.T
    mesh = trimesh.Trimesh(np.column_stack([*move(x, y), z]), scene.mesh.faces)
    turned = meshplan.Scene.from_mesh(mesh, crs=32634)
    plan = meshplan.plan(turned, sites=1, candidates=GNB, reflectors=1, **QUICK)
    ((centre, normal),), image = installed(plan, tmp_path), contents_of(plan).coverage
    pixel = np.nanargmin(np.where(image.kind == 4, image.loss_db, np.nan))
    cell = np.r_[image.grid.centres(np.array([pixel]))[0], 1.5]
    gain = facet_gain(
        centre, normal, np.array(cities.place(turned, (37, 37, 24))[0]), cell, mesh.triangles
    )
    assert image.loss_db.ravel()[pixel] == pytest.approx(-10 * np.log10(gain), abs=0.05)


def test_no_dark_cell_and_no_usable_wall_are_plain_answers(scene, tmp_path):
    small = meshplan.load_scene(cities.town(), bbox=cities.bbox(31, 20, 44, 60))
    for where, plates, reason in (
        (small, {}, "no cell dark"),
        (scene, {"min_height_m": 80, "max_height_m": 90}, "no usable wall"),
    ):
        plan = meshplan.plan(where, sites=1, candidates=GNB, reflectors=3, plates=plates, **QUICK)
        assert plan.summary["reflectors"]["count"] == 0
        assert reason in " ".join(plan.warnings)
        assert meshplan.load_plan(plan.save(tmp_path)).coverage == plan.summary["gnbs"]["coverage"]


@pytest.mark.parametrize("kind", ["budget", "coverage"])
@pytest.mark.slow
def test_the_mix_is_never_worse_than_either_simpler_plan(scene, kind):
    own = cities.sites(("a", 37, 37, 24), ("b", 82, 83, 24), ("c", 37, 83, 18), ("d", 83, 37, 33))
    options = {**QUICK, "grid_m": 5, "candidates": own}
    just_past_two = meshplan.plan(scene, sites=2, **options).coverage + 0.02
    goal = {kind: 2.5 if kind == "budget" else just_past_two}
    mixed = meshplan.plan(scene, plates={"cost": 0.1}, **goal, **options)
    alone, figures = meshplan.plan(scene, **goal, **options), mixed.summary["reflectors"]
    cost, three = mixed.features["cost"].sum(), list(figures["joint"].values())
    assert figures["count"] > 0
    assert (three[2]["coverage"], three[2]["cost"]) == pytest.approx((mixed.coverage, cost))
    assert three[0]["coverage"] == pytest.approx(alone.coverage)
    if "budget" in goal:
        in_turn = meshplan.plan(scene, sites=2, reflectors=5, **options)
        assert cost <= 2.5 + 1e-9
        assert (
            alone.coverage
            < in_turn.coverage
            <= three[1]["coverage"]
            <= mixed.coverage
            <= mixed.bound
        )
    else:
        assert mixed.coverage >= just_past_two
        assert mixed.bound <= cost <= three[1]["cost"] + 1e-9 < alone.gnbs["cost"].sum()


@pytest.mark.slow
def test_a_gnb_moves_where_plates_make_that_pay():
    """One site covers a little more; only the other has a wall to hang a plate on."""
    wall = ((0, 0, 4, 40), {"height": 12})
    crowds = cities.table(
        ((-40, 0, -30, 40), {"weight": 1}),
        ((300, 0, 312, 40), {"weight": 1}),
        ((12, 0, 40, 40), {"weight": 1}),
    )
    scene = meshplan.load_scene(cities.table(wall), bbox=cities.bbox(-50, -10, 320, 50))
    own = cities.sites(("by the wall", -12, 20, 10), ("in the open", 306, 20, 10))
    options = {**QUICK, "grid_m": 2, "candidates": own, "weights": crowds, "default_weight": 0}
    plan = meshplan.plan(scene, budget=1.5, plates={"cost": 0.1}, **options)
    assert meshplan.plan(scene, budget=1.5, **options).gnbs["id"].tolist() == ["in the open"]
    assert plan.gnbs["id"].tolist() == ["by the wall"]
    mixes = plan.summary["reflectors"]["joint"]
    assert mixes["together"]["coverage"] > mixes["gnbs_then_plates"]["coverage"]


@pytest.mark.parametrize("plates", [{"reflectors": 2}, {"plates": {"cost": 0.1}}])
def test_a_plan_that_covers_nothing_falls_short_with_plates_too(scene, plates):
    plan = meshplan.plan(scene, candidates=GNB, max_path_loss_db=20, **plates, **QUICK)
    assert plan.coverage == 0
    assert "No site covers any cell" in (plan.shortfall or "")
