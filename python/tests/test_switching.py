"""Motions that switch between regimes."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import retrodict as rd

T = np.arange(120.0)
IS_FAST = (T // 30) % 2 == 1
CALM, ROUGH = (rd.Motion.random_walk(noise, dimensions=1) for noise in (1e-4, 25))


def gauge(seed):
    random = np.random.default_rng(seed)
    levels = np.cumsum(np.where(IS_FAST, 5, 0.01) * random.normal(size=len(T)))
    return rd.Sensor.position(T, levels + 0.1 * random.normal(size=len(T)), std=0.1)


@pytest.mark.parametrize("seed", range(5))
def test_the_regimes_are_found_and_the_track_is_that_of_their_noise(seed):
    solution = rd.smooth(rd.Motion.switching(CALM, ROUGH), gauge(seed))
    assert (solution.regimes == IS_FAST).mean() > 0.95
    assert_allclose(solution.regime_probabilities.sum(axis=1), 1)
    assert (solution.regime_probabilities.argmax(axis=1) == solution.regimes).mean() > 0.97
    stepwise = rd.Motion.linear([[1.0]], np.where(solution.regimes[1:], 25, 1e-4)[:, None, None])
    for motion in stepwise, rd.Motion.switching(CALM, ROUGH, known=solution.regimes):
        other = rd.smooth(motion, gauge(seed))
        assert_allclose([other.mean, other.std], [solution.mean, solution.std], atol=1e-7)
    assert_array_equal(pickle.loads(pickle.dumps(solution)).to_frame()["regime"], solution.regimes)


@pytest.mark.parametrize("trace", [True, False])
def test_regimes_may_be_functions_of_ones_own(trace):
    up, down = (rd.Motion.discrete(lambda x, t, dt, by=by: x + by * dt, [1e-4], trace=trace) for by in (1, -1))
    levels = np.cumsum(np.where(IS_FAST, -1, 1)) + 0.2 * np.random.default_rng(0).normal(size=len(T))
    motion = rd.Motion.switching(up, down, transitions=[[0.9, 0.1], [0.1, 0.9]])
    assert_array_equal(rd.smooth(motion, rd.Sensor.position(T, levels, std=0.2)).regimes, IS_FAST)


def test_what_cannot_switch_is_refused():
    assert rd.smooth(ROUGH, gauge(0)).regimes is None
    for arguments, words in [
        ({"stay": 0.9, "transitions": np.eye(2)}, "either"),
        ({"stay": 1.5}, "probability"),
        ({"transitions": np.eye(3)}, "transitions"),
        ({"known": [0, 2]}, "from 0 to 1"),
        ({"known": [0, 1]}, "120 steps"),
    ]:
        with pytest.raises(rd.Error, match=words):
            rd.smooth(rd.Motion.switching(CALM, ROUGH, **arguments), gauge(0))
    short, whole = (rd.Motion.linear(np.ones((rows, 1, 1)), [[1.0]]) for rows in (50, 119))
    with pytest.raises(rd.Error, match="transition"):
        rd.smooth(rd.Motion.switching(short, whole), gauge(0))
    with pytest.raises(rd.Error, match="regime 1 has the state"):
        rd.Motion.switching(CALM, rd.Motion.random_walk(1))
