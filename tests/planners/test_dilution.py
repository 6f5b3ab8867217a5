import numpy as np
import pytest

from meshplan.planners.evaluate.dilution import horizontal_dilution


def test_dilution_is_that_of_the_inverted_normal_matrix():
    random = np.random.default_rng(0)
    receiver = random.permutation(np.repeat(np.arange(20), random.integers(3, 8, 20)))
    offsets = random.uniform(-100, 100, (len(receiver), 3))
    by_range, by_difference = horizontal_dilution(receiver, offsets, 20)
    for number in range(20):
        mine = offsets[receiver == number]
        rows = np.c_[mine[:, :2] / np.linalg.norm(mine, axis=1)[:, None], np.ones(len(mine))]
        for found, used in ((by_range, rows[:, :2]), (by_difference, rows)):
            covariance = np.linalg.inv(used.T @ used)
            assert found[number] == pytest.approx(np.sqrt(covariance[0, 0] + covariance[1, 1]))


def test_stations_in_a_row_fix_nothing_and_too_few_give_no_value():
    row = [(-30, -30, 20), (10, 10, 20), (70, 70, 20)]
    square = [(50, 0, 0), (0, 9, 0)]
    by_range, by_difference = horizontal_dilution(
        np.array([0, 0, 0, 1, 1, 2]), np.array([*row, *square, (5, 5, 5)], float), 4
    )
    assert by_range == pytest.approx([np.inf, np.sqrt(2), np.nan, np.nan], nan_ok=True)
    assert by_difference == pytest.approx([np.inf, np.nan, np.nan, np.nan], nan_ok=True)
