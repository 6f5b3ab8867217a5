import numpy as np
import pytest

from meshplan.radio import budget
from meshplan.radio.budget import max_loss_db
from meshplan.radio.gbplm import Gbplm
from meshplan.radio.tr38901 import UMA, UMI
from meshplan.settings import Settings

MODEL = Gbplm(UMA, 28, 1.5)


@pytest.mark.parametrize(
    ("ground_m", "los", "nlos", "probability", "direct"),
    [
        (10, 87.9017, 97.4768, 1, 87.9017),
        (50, 95.2740, 110.5726, 0.6494, 100.6377),
        (100, 101.2000, 121.0993, 0.3477, 114.1809),
        (200, 107.6313, 132.5238, 0.1280, 129.3364),
    ],
)
def test_reference_values(ground_m, los, nlos, probability, direct):
    distance_m = np.hypot(ground_m, 23.5)
    assert UMA.los_db(distance_m, 28, 25, 1.5) == pytest.approx(los, abs=1e-4)
    assert UMA.los_probability(ground_m, 1.5) == pytest.approx(probability, abs=1e-4)
    assert MODEL.loss_db(distance_m, ground_m, 25, False) == pytest.approx(nlos, abs=1e-4)
    assert MODEL.loss_db(distance_m, ground_m, 25, True) == pytest.approx(direct, abs=1e-4)


def test_umi_by_the_standards_formulas():
    d, f = np.hypot(60, 7.5), np.log10(28)
    assert UMI.los_db(d, 28, 10, 2.5) == pytest.approx(32.4 + 21 * np.log10(d) + 20 * f)
    assert UMI.nlos_db(d, 28, 10, 2.5) == pytest.approx(22.4 + 35.3 * np.log10(d) + 21.3 * f - 0.3)
    assert UMI.los_probability(60, 1.5) == pytest.approx(0.3 + 0.7 * np.exp(-60 / 36))


@pytest.mark.parametrize(("environment", "intercept", "k"), [(UMA, 28, 9), (UMI, 32.4, 9.5)])
def test_past_the_breakpoint(environment, intercept, k):
    b = 4 * 9 * 0.5 * 3.5e9 / 299_792_458
    expected = intercept + 40 * 3 + 20 * np.log10(3.5) - k * np.log10(b**2 + 8.5**2)
    assert environment.los_db(1000, 3.5, 10, 1.5) == pytest.approx(expected)


def test_nlos_is_never_below_los():
    assert UMA.nlos_db(3, 28, 25, 22.5) == UMA.los_db(3, 28, 25, 22.5)


def test_high_receivers_see_more():
    lift = 1 + 0.7**1.5 * 1.25 * np.exp(-100 / 150)
    assert UMA.los_probability(100, 20) == pytest.approx(0.34767 * lift, abs=1e-4)


@pytest.mark.parametrize("direct", [True, False])
def test_the_reach_is_where_the_loss_meets_the_limit(direct):
    site_m = np.array([15.0, 25.0, 40.0])
    reach_m = MODEL.reach_m(114, site_m, site_m - 1.5, direct)
    ground_m = np.sqrt(reach_m**2 - (site_m - 1.5) ** 2)
    loss_db = MODEL.loss_db(reach_m, ground_m, site_m, direct)
    assert ((loss_db >= 114) & (loss_db < 114.001)).all()
    assert reach_m[1] == pytest.approx(102 if direct else 67.6, abs=0.5)


def test_the_papers_link_budget_sums_to_120_less_the_sinr():
    assert max_loss_db(Settings(link_budget={"sinr_db": 7})) == pytest.approx(113)
    assert max_loss_db(Settings(link_budget={"bandwidth_mhz": 400})) == pytest.approx(
        107.98, abs=0.01
    )
    assert max_loss_db(Settings()) == 114


def test_free_space():
    assert budget.free_space_range_m(96.95, 28) == pytest.approx(60, abs=0.05)


@pytest.mark.parametrize("environment", [UMA, UMI])
@pytest.mark.parametrize(("ghz", "receiver_m"), [(28, 1.5), (0.9, 1.2), (3.5, 18), (60, 30)])
def test_one_sites_losses_are_those_of_the_formulas(environment, ghz, receiver_m):
    random = np.random.default_rng(0)
    ends = random.normal(0, 1, (500, 3)) * 10 ** random.uniform(-1, 3.5, (500, 1))
    model, direct = Gbplm(environment, ghz, receiver_m), random.random(500) < 0.7
    expected = model.loss_db(np.linalg.norm(ends, axis=1), np.hypot(*ends.T[:2]), 21, direct)
    found = model.site_loss_db(np.ones(3), 21, ends + 1, direct)
    np.testing.assert_allclose(found, expected, rtol=1e-12)
