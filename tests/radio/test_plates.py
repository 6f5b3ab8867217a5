import numpy as np
import pytest

from meshplan.radio.plates import Plate, axes_of

WAVELENGTH_M = 299_792_458 / 28e9
SOURCE = 30 * np.array([-0.5, 0, np.sqrt(0.75)])
ON_BEAM, ROUND = 30 * np.array([[0.5, 0, np.sqrt(0.75)], [0, 0.5, np.sqrt(0.75)]])


def loss_db(size_m, two_axis, target):
    return -10 * np.log10(Plate(size_m, 0.1, WAVELENGTH_M, two_axis).gain(SOURCE, target[None])[0])


@pytest.mark.parametrize(
    ("size_m", "expected"),
    [
        (1, (103.02, 152.46, 102.57, 102.45)),
        (2, (98.94, 148.74, 97.28, 96.79)),
        (3, (97.97, 146.44, 94.81, 93.81)),
    ],
)
def test_reference_table(size_m, expected):
    found = [loss_db(size_m, two_axis, to) for two_axis in (True, False) for to in (ON_BEAM, ROUND)]
    assert found == pytest.approx(expected, abs=0.006)


def test_a_large_plate_tends_to_a_mirror_and_the_printed_one_beats_it():
    mirror_db = 20 * np.log10(4 * np.pi * 60 / WAVELENGTH_M)
    excess = [loss_db(size_m, True, ON_BEAM) - mirror_db for size_m in (2, 5, 20)]
    assert excess[0] > excess[1] > excess[2] == pytest.approx(97.14 - 96.95, abs=0.01)
    assert loss_db(20, False, ON_BEAM) == pytest.approx(86.06, abs=0.006)


def test_only_the_front_reflects():
    plate, behind = Plate(1, 0.1, WAVELENGTH_M), np.array([1, 1, -1])
    assert plate.gain(SOURCE, (ON_BEAM * behind)[None]) == 0
    assert plate.gain(SOURCE * behind, np.array([ON_BEAM, ON_BEAM * behind])).sum() == 0


@pytest.mark.parametrize("two_axis", [True, False])
def test_the_bound_is_never_below_the_gain(two_axis):
    random = np.random.default_rng(0)
    for size_m in (0.35, 1, 3):
        plate, source = Plate(size_m, 0.1, WAVELENGTH_M, two_axis), random.uniform(0.5, 20, 3)
        targets = random.normal(source * (-1, -1, 1), 6, (500, 3)) * random.uniform(
            0.05, 4, (500, 1)
        )
        assert (plate.gain_bound(source, targets) >= plate.gain(source, targets)).all()


@pytest.mark.parametrize("normal", [(0.6, 0, 0.8), (0, -1, 0), (0, 0, -1.0)])
def test_a_plates_axes_are_square_and_its_edge_is_level(normal):
    axes = axes_of(np.array(normal, float))
    np.testing.assert_allclose(axes @ axes.T, np.eye(3), atol=1e-12)
    assert axes[0, 2] == 0
