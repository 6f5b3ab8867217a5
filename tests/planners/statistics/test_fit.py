import numpy as np
import pytest
from scipy import stats

from meshplan.planners.statistics import fit
from meshplan.planners.statistics.curve import Curve
from meshplan.radio import tr38901

DISTANCE_M = np.arange(5.0, 500, 10)


@pytest.mark.parametrize(("model", "e_m"), [(tr38901.UMA, 63), (tr38901.UMI, 36)])
def test_3gpps_curves_give_back_their_own_parameters(model, e_m):
    links = np.full(50, 10**9)
    clear = (links * model.los_probability(DISTANCE_M, 1.5)).astype(int)
    found = fit.fit_curve(Curve(DISTANCE_M, links, clear), 0)
    assert (found["a_m"], found["e_m"]) == pytest.approx((18, e_m), abs=0.01)
    assert found["rms_error"] < 1e-5


def test_the_intervals_are_as_wide_as_repeated_samples_spread(monkeypatch):
    links, truth = np.full(50, 2000), tr38901.UMA.los_probability(DISTANCE_M, 1.5)
    random = np.random.default_rng(0)
    curves = [Curve(DISTANCE_M, links, random.binomial(links, truth)) for _ in range(60)]
    found = fit.fit_curve(curves[0], 0)
    monkeypatch.setattr(fit, "_REPLICATES", 1)
    repeats = np.array(
        [(f["a_m"], f["e_m"]) for f in (fit.fit_curve(curve, 0) for curve in curves)]
    )
    widths = np.ptp([found["a_interval_m"], found["e_interval_m"]], axis=1)
    assert widths == pytest.approx(2 * 1.96 * repeats.std(axis=0), rel=0.3)


def test_a_bands_interval_is_the_exact_binomial_one():
    clear = np.array([0, 17, 40])
    bounds = np.transpose(Curve(DISTANCE_M[:3], np.full(3, 40), clear).interval)
    for count, interval in zip(clear, bounds, strict=True):
        assert interval == pytest.approx(tuple(stats.binomtest(count, 40).proportion_ci()))
