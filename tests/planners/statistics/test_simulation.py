import numpy as np
import pytest
import shapely
from scipy import stats

from meshplan.planners.statistics import blocks
from meshplan.planners.statistics.simulation import Group, Simulation, among_blocks
from meshplan.rays.tracer import Tracer
from meshplan.settings.statistics import Block

LOW_BLOCKS = [Block(height_m=15, density_per_km2=1000)]


def level(points):
    return np.c_[points, np.zeros(len(points))], np.ones(len(points), bool)


@pytest.fixture(scope="module")
def simulation():
    return Simulation(among_blocks(LOW_BLOCKS, 200, 1.5, 250, seed=0), 200, 20, seed=0)


@pytest.mark.parametrize(("height_m", "known"), [(45, [3, 5, 7, 10]), (30, [4, 7, 10, 14])])
def test_station_counts_match_a_separate_simulation_to_within_one(simulation, height_m, known):
    for links, count in enumerate(known, 1):
        shares = simulation.availability(links, height_m)[0]
        assert abs(np.argmax(shares >= 0.8) + 1 - count) <= 1


@pytest.mark.parametrize("links", [1, 3])
def test_beside_one_tall_wall_the_count_in_sight_is_binomial(links):
    wall = blocks.boxes(np.array([[50.005, 0]]), np.array([[0.01, 400, 90]]), np.zeros(1))
    users = np.tile([0.0, 0, 1.5], (100, 1))
    groups = [Group(Tracer(*wall), users, level)] * 40
    mean, low, high = Simulation(groups, 100, 12, seed=0).availability(links, 30)
    hidden = (np.pi / 3 - np.sqrt(3) / 4) / np.pi  # The disc's segment beyond half its radius.
    exact = stats.binom.sf(links - 1, np.arange(1, 13), 1 - hidden)
    assert ((low <= exact) & (exact <= high)).all()
    assert mean == pytest.approx(exact, abs=0.01)
    assert (high - low).max() < 0.03


def test_a_links_chance_among_blocks_matches_plane_geometry(simulation):
    random = np.random.default_rng(5)
    centres, _ = blocks.scatter(LOW_BLOCKS, 2200, random)
    turns = np.exp(2j * np.pi * random.random((len(centres), 1)))
    corners = turns * np.array([10 + 7.5j, -10 + 7.5j, -10 - 7.5j, 10 - 7.5j])
    tree = shapely.STRtree(
        shapely.polygons(centres[:, None] + np.dstack([corners.real, corners.imag]))
    )
    users = random.uniform(-2000, 2000, (40_000, 2))
    users = np.delete(users, tree.query(shapely.points(users), "within")[0], axis=0)
    steps = (
        200 * np.sqrt(random.random(len(users))) * np.exp(2j * np.pi * random.random(len(users)))
    )
    below_roofs = (15 - 1.5) / (30 - 1.5) * np.c_[steps.real, steps.imag]
    lines = shapely.linestrings(np.stack([users, users + below_roofs], axis=1))
    clear = 1 - len(np.unique(tree.query(lines, "intersects")[0])) / len(users)
    assert simulation.availability(1, 30)[0, 0] == pytest.approx(clear, abs=0.012)
