import numpy as np
import pytest

from meshplan.radio.capacity import LinkBudgets
from meshplan.settings.backhaul import BackhaulRadio


def link(frequency_ghz=26, **radio):
    return LinkBudgets(np.array([300.0]), frequency_ghz, BackhaulRadio(**radio))


def test_the_papers_link():
    papers = link()
    assert papers.path_loss_db == pytest.approx([112.72], abs=0.005)
    assert papers.snr_db + papers.gas_loss_db == pytest.approx([31.11], abs=0.005)
    assert papers.capacity_mbps == pytest.approx([10371.2])


def test_a_weak_link_carries_what_shannon_allows_in_rain_and_oxygen():
    weak = link(60, power_dbm=14, gain_dbi=24, noise_figure_db=5, shadow_margin_db=1, layers=1)
    # Path loss 119.98, oxygen 4.43 and rain 11.27 dB; the noise is −83.83 dBm.
    snr_db = 14 + 48 - 119.98 - 4.43 - 11.27 - 1 - 5 + 83.83
    assert weak.capacity_mbps == pytest.approx([1000 * np.log2(1 + 10 ** (snr_db / 10))], rel=2e-3)
    assert weak.margin_db(weak.capacity_mbps) == pytest.approx([0], abs=1e-9)
    assert weak.margin_db(np.zeros(1)) == pytest.approx([snr_db], abs=0.02)


def test_a_link_below_the_least_snr_carries_nothing():
    assert link(power_dbm=37).capacity_mbps == [0]
    assert link(power_dbm=37, min_snr_db=-5).capacity_mbps > 1000
