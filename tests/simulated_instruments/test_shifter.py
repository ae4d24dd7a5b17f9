"""The phase shifter's flaws and the phase's hops, against the laws that they are said to follow."""

import math

import numpy as np
import pytest
from scipy import stats

from simulated_instruments.shifter import Shifter
from simulated_instruments.wander import Hops
from tests.drawn import FALSE_FAILURE


def travel(shifter, *commands):
    for command in commands:
        shifter.move(command, 0.0)
    return float(shifter.phase(np.array(0.0)))


def test_a_loop_over_one_turn_is_as_open_as_stated_and_closes():
    shifter = Shifter(0.1, 0.0)
    bottom = travel(shifter, math.tau, 0.0)
    rising, top, falling = (travel(shifter, each) for each in (math.pi, math.tau, math.pi))
    assert (falling - rising, top - bottom) == pytest.approx((0.1 * math.tau, math.tau), rel=1e-2)
    assert travel(shifter, 0.0) == pytest.approx(bottom)


def test_a_step_creeps_by_the_same_share_in_each_decade():
    shifter = Shifter(0.0, 0.02)
    shifter.move(2.0, 0.0)
    assert np.diff(shifter.phase(np.array([0.3, 3.0, 30.0]))) == pytest.approx([0.04, 0.04], rel=0.05)


def test_hops_come_at_their_rate_however_they_are_asked_for():
    whole = Hops(2000, np.random.default_rng(0), 0).over(0, 400_000)
    hops = Hops(2000, np.random.default_rng(0), 0)
    assert np.array_equal(np.r_[hops.over(0, 1234), hops.over(1234, 400_000 - 1234)], whole)
    low, high = stats.poisson.interval(1 - FALSE_FAILURE, 800)
    assert low <= np.count_nonzero(np.diff(whole)) <= high
