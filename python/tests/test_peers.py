"""Other libraries, where they solve the same problem, and the paper's authors."""

import os
from pathlib import Path

import filterpy.kalman
import numpy as np
import pandas as pd
import pykalman
import pytest
from numpy.testing import assert_allclose
from scipy.sparse.linalg import inv
from statsmodels.tsa.statespace.kalman_smoother import KalmanSmoother

import retrodict as rd

pytestmark = pytest.mark.filterwarnings("ignore::retrodict.TrustWarning")
K = 40
rng = np.random.default_rng(0)
F, H = 0.5 * rng.normal(size=(K - 1, 3, 3)), rng.normal(size=(K, 2, 3))
Q, R, M, P = np.diag([0.5, 1, 2]) + 0.2, np.array([[1, 0.3], [0.3, 2]]), np.ones(3), 2 * np.eye(3)
Y = rng.normal(size=(K, 2))


def linear(f, h, y, prior=(M, P), offset=None):
    motion, sensor = rd.Motion.linear(f, Q, offset=offset), rd.Sensor.linear(h, np.arange(K), y, cov=R)
    return rd.Problem(motion, sensor, prior=rd.Prior(prior[0], cov=prior[1]))


def test_pykalman_with_matrices_for_each_step_and_masked_rows():
    y, offsets = np.ma.array(Y), rng.normal(size=(K - 1, 3))
    y[[3, 4, 20]] = np.ma.masked
    mean, covariance = pykalman.KalmanFilter(F, H, Q, R, offsets, None, M, P).smooth(y)
    found = linear(F, H, y, offset=offsets).smooth()
    assert_allclose(found.mean, mean, atol=1e-9)
    assert_allclose(found.covariance, covariance, atol=1e-9)


def test_statsmodels_with_partly_missing_rows():
    y = np.where(rng.random(Y.shape) < 0.3, np.nan, Y)
    theirs = KalmanSmoother(
        2, 3, design=H[0], obs_cov=R, transition=F[0], selection=np.eye(3), state_cov=Q, tolerance=0
    )
    theirs.bind(y)
    theirs.initialize_known(M, P)
    expected, found = theirs.smooth(), linear(F[0], H[0], y).smooth()
    assert_allclose(found.mean, expected.smoothed_state.T, atol=1e-9)
    assert_allclose(found.lag_one_covariance, expected.smoothed_state_autocov.T[:-1], atol=1e-9)
    assert_allclose(found.log_likelihood, expected.llf_obs.sum())


def test_filterpy():
    theirs = filterpy.kalman.KalmanFilter(3, 2)
    theirs.F, theirs.H, theirs.Q, theirs.R, theirs.x, theirs.P = F[0], H[0], Q, R, M, P
    mean, covariance, *_ = theirs.rts_smoother(*theirs.batch_filter(Y)[:2])
    found = linear(F[0], H[0], Y, prior=(F[0] @ M, F[0] @ P @ F[0].T + Q)).smooth()
    assert_allclose(found.mean, mean, atol=1e-9)
    assert_allclose(found.covariance, covariance, atol=1e-9)


def test_the_normal_matrix_inverts_to_the_covariances():
    problem = linear(F, H, Y)
    found = problem.smooth()
    system = problem.least_squares(found.mean)
    assert_allclose(inv(system.normal_matrix.tocsc()).toarray()[3:6, 3:6], found.covariance[1], atol=1e-9)
    assert_allclose([system.residual @ system.residual / 2, system.cost], found.cost)
    assert problem.cross_check().mean < 1e-9


def turn(x, t, dt):
    angle = x[4] * dt
    along, across = dt * np.sinc(angle / np.pi), dt * np.sin(angle / 2) * np.sinc(angle / 2 / np.pi)
    rotation = np.array([[np.cos(angle), np.sin(angle)], [-np.sin(angle), np.cos(angle)]])
    return [*(x[:2] + np.array([[along, across], [-across, along]]) @ x[2:4]), *(rotation @ x[2:4]), x[4]]


def turn_noise(x, t, dt):
    noise = np.zeros((5, 5), dtype=object)
    noise[:4, :4], noise[4, 4] = 0.01 * np.kron(np.array([[dt**3 / 3, dt**2 / 2], [dt**2 / 2, dt]]), np.eye(2)), 10 * dt
    return noise


@pytest.mark.skipif("RETRODICT_DATA" not in os.environ, reason="needs the reference data")
@pytest.mark.parametrize("method", ["ieks", "lm-ieks", "ls-ieks", "ipls", "lm-ipls", "ls-ipls"])
def test_the_papers_iterates(method):
    folder = Path(os.environ["RETRODICT_DATA"]) / "paper"
    log, expected = pd.read_csv(folder / "turn.csv"), pd.read_csv(folder / f"bearing_{method}_10.csv")
    stations = {"bearing_1": [-1.5, 0.5], "bearing_2": [1, 1]}
    sensors = [rd.Sensor.bearing(log.t, log[name], at=at, std=0.5) for name, at in stations.items()]
    options = {"paper": True, "method": method, "start": np.zeros((500, 5)), "max_iterations": 10}
    prior = rd.Prior([0, 0, 1, 0, 0], std=np.sqrt([0.1, 0.1, 1, 1, 1]))
    for motion in rd.Motion.coordinated_turn(0.01, 10), rd.Motion.discrete(turn, cov=turn_noise, size=5):
        found = rd.smooth(motion, *sensors, prior=prior, **options)
        assert_allclose(found.mean, expected[["x", "y", "vx", "vy", "omega"]], atol=1e-5)
