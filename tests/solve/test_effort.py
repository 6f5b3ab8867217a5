from types import SimpleNamespace

import pytest

from meshplan.solve.effort import Clock, Effort


@pytest.fixture
def now(monkeypatch):
    now = SimpleNamespace(s=0.0)
    monkeypatch.setattr("meshplan.solve.effort.time", SimpleNamespace(monotonic=lambda: now.s))
    return now


def test_a_clock_that_runs_out_cuts_short_those_that_it_is_within(now):
    outer = Clock(10)
    middle, beside = Clock(5, within=outer), Clock(5, within=outer)
    inner = Clock(1, within=middle)
    assert inner.allows_more()
    now.s = 2
    assert not outer.cut_short
    assert not inner.allows_more()
    assert [c.cut_short for c in (inner, middle, outer, beside)] == [True, True, True, False]
    assert outer.allows_more()


def test_a_part_takes_its_share_of_what_is_left_and_stops_the_whole(now):
    whole = Effort(Clock(10), 0.01, "highs", 7)
    now.s = 2
    part = whole.part(0.25)
    with part.clock.stopped():
        now.s += 60
    assert (part.clock.left_s, whole.clock.left_s, part.seed) == (2, 8, 7)
    part.clock.cut()
    assert whole.clock.cut_short
