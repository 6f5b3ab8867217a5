import itertools

import numpy as np
import pytest
from scipy import integrate

from meshplan.planners.statistics import analysis, blocks
from meshplan.settings.statistics import Block

LOW_BLOCKS = [Block(height_m=15, density_per_km2=1000)]
MIXED = [Block(), Block(width_m=4, length_m=4, height_m=8, density_per_km2=2500)]


@pytest.mark.parametrize(("height_m", "published"), [(45, [2, 5, 7, 9]), (30, [4, 7, 10, 13])])
def test_the_papers_station_counts_are_met_to_within_one(height_m, published):
    for links, count in enumerate(published, 1):
        shares = analysis.analyses(LOW_BLOCKS, 200, height_m, 1.5, links, 20)["correlated"]
        assert abs(np.argmax(shares >= 0.8) + 1 - count) <= 1


def test_each_ranks_chance_is_that_of_sorted_points_in_a_disc():
    clear = analysis.clear_by_rank(1.7, 300)
    radii = np.sort(np.sqrt(np.random.default_rng(0).random((200_000, 6))), axis=1)
    assert clear[5, :6] == pytest.approx(np.exp(-1.7 * radii).mean(axis=0), abs=1e-3)
    alone = integrate.quad(lambda r: 2 * r * np.exp(-1.7 * r), 0, 1)[0]
    assert clear[0, 0] == pytest.approx(alone, abs=1e-9)


@pytest.mark.parametrize("links", range(1, 7))
def test_independent_links_sum_over_every_outcome(links):
    clear = analysis.clear_by_rank(1.2, 6)
    outcomes = np.array(list(itertools.product((0, 1), repeat=6)))
    odds = np.where(outcomes, clear[5], 1 - clear[5]).prod(axis=1)
    found = analysis.at_least(links, clear, 0.0)
    assert found[5] == pytest.approx(odds[outcomes.sum(axis=1) >= links].sum())
    assert not found[: links - 1].any()


def test_correlated_links_give_the_papers_eq_34():
    clear = analysis.clear_by_rank(1.2, 3)
    (s1, s2, s3), one, two = clear[2], 1 - 0.07, 1 - 0.14
    third = (1 - s1) * (1 - one * s2) * s3 * ((1 - one) * one + one * two)
    assert analysis.at_least(1, clear, 0.07)[2] == pytest.approx(s1 + (1 - s1) * one * s2 + third)


def test_two_dimensions_are_stations_no_higher_than_the_blocks():
    found = analysis.analyses(MIXED, 200, 8, 1.5, 2, 9)
    assert found["correlated"] == pytest.approx(found["two_dimensional"])
    higher = analysis.analyses(MIXED, 200, 30, 1.5, 2, 9)
    assert higher["two_dimensional"] == pytest.approx(found["two_dimensional"])
    assert (higher["correlated"] > found["correlated"])[1:].all()


def test_splitting_a_type_in_two_changes_nothing():
    whole = analysis.analyses([Block()], 200, 40, 1.5, 3, 12)
    split = [Block(density_per_km2=500), Block(density_per_km2=1000)]
    for name, shares in analysis.analyses(split, 200, 40, 1.5, 3, 12).items():
        assert shares == pytest.approx(whole[name])


def test_scattered_blocks_keep_their_distance_and_the_density_of_the_formula():
    centres, types = blocks.scatter(MIXED, 2000, np.random.default_rng(1))
    inside = np.abs(centres).max(axis=1) < 2000
    assert np.bincount(types[inside]) / 4000**2 == pytest.approx(
        blocks.density_per_m2(MIXED), rel=0.02
    )
    near = np.abs(centres).max(axis=1) < 300
    apart = np.linalg.norm(centres[near][:, None] - centres[near], axis=2)
    np.fill_diagonal(apart, np.inf)
    assert (apart >= blocks.hard_core_m(MIXED)[np.ix_(types[near], types[near])]).all()
    assert blocks.hard_core_m(MIXED)[0, 0] == 22.5
