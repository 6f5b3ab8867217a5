import numpy as np
import pytest

import meshplan
from meshplan.api.result import contents_of
from meshplan.radio import atmosphere
from meshplan.radio.materials import MATERIALS, reflectance
from tests import cities

AREA = cities.bbox(-60, -9, 60, 9)
SCREEN = ((-1, -2, 1, 2), {"height": 40, "building:material": "ivy"})
DULL = {"non_reflecting": ["ivy"]}


def free_space_db(path_m, frequency_ghz=28, rain=0):
    per_km = atmosphere.gas_db_per_km(frequency_ghz) + atmosphere.rain_db_per_km(
        frequency_ghz, rain
    )
    return 20 * np.log10(4 * np.pi * path_m * frequency_ghz / 0.299792458) + per_km * path_m / 1000


def at_cell(plan, x, y):
    """The loss and kind at the cell nearest to a point, and that cell's place."""
    image = contents_of(plan).coverage
    row, column = image.grid.nearest(np.array(cities.place(plan.scene, (x, y, 0))))
    centre = image.grid.centres(row * image.grid.shape[1] + column)[0]
    return image.loss_db[row, column][0], image.kind[row, column][0], centre


@pytest.mark.parametrize(("frequency", "rain"), [(28, 0), (60, 25)])
def test_two_walls_in_closed_form(frequency, rain):
    """Level paths, so that the field lies along the walls and one Fresnel factor holds."""
    street = cities.table(
        SCREEN,
        ((-70, 10, 70, 20), {"height": 30, "building:material": "wood"}),
        ((-70, -26, 70, -16), {"height": 30, "building:material": "glass"}),
    )
    options = {"frequency": frequency, "physical": {"rain_mm_per_h": rain}, "paths": DULL}
    at = cities.sites(("g", -30, 0, 1.5))
    plan = meshplan.coverage(street, at, bbox=AREA, model="physical", max_path_loss=130, **options)
    loss_db, kind, (x, y) = at_cell(plan, 31, 1)
    options = []
    for wall_y, (epsilon, c, d) in ((10, (1.99, 0.0047, 1.0718)), (-16, (6.31, 0.0036, 1.3394))):
        across = abs(2 * wall_y - y)
        path_m = np.hypot(x + 30, across)
        root = np.sqrt(epsilon - 17.98j * c * frequency ** (d - 1) - ((x + 30) / path_m) ** 2)
        factor = (across / path_m - root) / (across / path_m + root)
        options.append(free_space_db(path_m, frequency, rain) - 20 * np.log10(abs(factor)))
    assert options[1] < options[0] - 0.3  # The farther wall wins, being glass.
    assert (loss_db, kind) == (pytest.approx(options[1], abs=0.01), 2)
    loss_db, kind, (x, y) = at_cell(plan, -11, 5)
    assert (loss_db, kind) == (
        pytest.approx(free_space_db(np.hypot(x + 30, y), frequency, rain), abs=0.01),
        1,
    )


def test_a_floor_reflects_nothing_at_brewsters_angle_and_metal_reflects_all():
    angle = np.arctan(np.sqrt(5.0))
    down, floor = np.array([[np.sin(angle), 0, -np.cos(angle)]]), np.array([[0, 0, 1.0]])
    assert reflectance(np.array([5 + 0j]), down, floor) == pytest.approx(0, abs=1e-12)
    assert reflectance(np.array([4 + 0j]), -floor, floor) == pytest.approx(1 / 9)
    metal = np.array([MATERIALS["metal"].complex_permittivity(28)])
    assert reflectance(metal, down, floor) == pytest.approx(1, abs=0.01)


def test_diffuse_power_is_the_integral_over_the_wall():
    """A metal wall off to one side, so that it has no mirror point."""
    features = cities.table(
        SCREEN, ((14, 20, 34, 22), {"height": 12, "building:material": "steel"})
    )
    plan = meshplan.coverage(
        features, cities.sites(("g", -9, 0, 6)), bbox=AREA, model="physical", max_path_loss=140,
        reflections="diffuse", paths=DULL, physical={"patch_m": 1, "scattering": 0.4},
    )  # fmt: skip
    loss_db, kind, cell = at_cell(plan, 15, 1)
    wall = np.random.default_rng(0).uniform((14, 20, 0), (34, 20, 12), (40_000, 3))
    d1, d2 = (np.linalg.norm(wall - end, axis=1) for end in ((-9, 0, 6), (*cell, 1.5)))
    lambert = (20 / d1) * ((20 - cell[1]) / d2) / np.pi / (4 * np.pi * d1**2 * d2**2)
    gain = 0.4**2 * 240 * lambert.mean() * (0.299792458 / 28) ** 2 / (4 * np.pi)
    assert (loss_db, kind) == (pytest.approx(-10 * np.log10(gain), abs=0.1), 3)


def test_stand_in_materials_are_told():
    walls = [
        ((20 * k, 20, 20 * k + 9, 30), {"height": 9, "building:material": m})
        for k, m in enumerate(["brick", "straw", ""])
    ]
    plan = meshplan.coverage(
        cities.table(*walls), cities.sites(("g", 9, 12, 6)), model="physical", frequency=73
    )
    told = " ".join(plan.warnings)
    assert all(
        words in told for words in ("brick only up to 40 GHz", "walls of straw", "no material")
    )


def test_it_serves_placement_and_reflectors():
    options = {"model": "physical", "grid_m": 5, "max_path_loss": 104, "solver": "highs"}
    plan = meshplan.plan(cities.town(), sites=2, reflectors=3, **options)
    gnbs = plan.summary["gnbs"]
    assert gnbs["coverage"] == pytest.approx(gnbs["bound"] * (1 - gnbs["gap"]))
    assert meshplan.coverage(plan.scene, plan.gnbs, **options).coverage == gnbs["coverage"]
    assert gnbs["coverage"] < plan.coverage
