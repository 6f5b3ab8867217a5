import numpy as np
import pytest
import shapely
from scipy import integrate, stats

from meshplan.planners.indoor import blockers
from meshplan.planners.indoor.room import Obstacle, Room
from meshplan.planners.indoor.simulation import Trials, simulate

KINDS = [blockers.furniture(0.4), blockers.people(0.2)]


def test_blocking_share_has_the_positive_part_that_the_paper_omits():
    even = (np.arange(500) + 0.5) / 500
    share = blockers.blocking_share(0.5 + 1.5 * even, 0.3 + 1.2 * even, 3.0).mean()
    assert share == pytest.approx(0.196, abs=5e-4)


def test_los_probability_matches_the_simulation():
    # Clients on a ring, far from the walls, each in a room of its own trial and height.
    outline, ap, shares = shapely.box(-1.5, -1.5, 6.5, 1.5), np.zeros((1, 2)), []
    for seed, height_m in enumerate(np.linspace(0.4, 1.4, 6)):
        room = Room(outline, clients=np.array([[5.0, 0, height_m]]))
        shares.append(simulate(room, ap, Trials(KINDS, 700, 1, seed))["plan"]["los_probability"])
    expected = blockers.los_probability(KINDS, 3.0, np.array([5.0]))[0]
    assert 0.4 < expected < 0.7
    assert np.mean(shares) == pytest.approx(expected, abs=0.023)  # Three standard errors.


def test_disc_expectation_is_the_mean_over_the_disc():
    radii_m = np.linspace(0, 4, 400)
    density = blockers.los_probability(KINDS, 3.0, radii_m) * 2 * radii_m / 16
    expected = integrate.simpson(density, x=radii_m)
    assert blockers.disc_expectation(KINDS, 3.0, 4.0) == pytest.approx(expected)


def test_drawn_obstacles_and_realisations_count():
    # A partition across the middle in one of two realisations hides half of the room.
    wall = Obstacle("partition", shapely.box(4.99, 0, 5.01, 4), realisation=0)
    room = Room(shapely.box(0, 0, 10, 4), obstacles=(wall,), realisations=("shut", "open"))
    results = simulate(room, np.array([[2.0, 2.0]]), Trials([blockers.people(0)], 2000, 2, 0))
    assert set(results) == {"plan", "linear", "perimeter", "edge", "random"}
    plan = results["plan"]
    assert plan["los_probability"] == pytest.approx(0.75, abs=0.02)
    assert plan["all_clients"] == pytest.approx(0.625, abs=0.025)
    wilson = stats.binomtest(round(plan["all_clients"] * 2000), 2000).proportion_ci(method="wilson")
    assert plan["all_clients_interval"] == pytest.approx(list(wilson))
    # A trial's share has a variance of 1/8, where independent clients would give 3/32.
    low, high = plan["los_probability_interval"]
    assert high - low == pytest.approx(2 * 1.96 * (1 / 8 / 2000) ** 0.5, rel=0.06)
