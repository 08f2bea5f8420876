"""Samples, far covariances, filtered states, residuals and predictions, against dense solves and refits."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import retrodict as rd

MOTION, PRIOR = rd.Motion.constant_velocity(0.5), rd.Prior([0, 0, 1, 0], std=3)
TIMES = np.array([3.0, 0, 1, 2, 5, 4])
VALUES = np.array([[4, 0], [0, 1], [1, 1], [2, np.nan], [5, 1], [4, 2]])


def problem(kept=slice(None), times=TIMES):
    return rd.Problem(MOTION, rd.Sensor.position(TIMES[kept], VALUES[kept], std=1), prior=PRIOR, times=times)


def test_samples_and_far_covariances_are_those_of_a_dense_solve():
    solution = problem().smooth()
    dense = np.linalg.inv(problem().least_squares(solution.mean).normal_matrix.toarray())
    assert_allclose(solution.covariance_between(1, -1), dense[4:8, 20:], atol=1e-12)
    samples = solution.sample(20_000, seed=1)
    assert samples.shape == (20_000, 6, 4)
    assert_allclose(np.cov(samples.reshape(-1, 24).T), dense, atol=0.05 * dense.max())
    assert_array_equal(solution.sample(3, seed=1), samples[:3])
    assert solution.sample(0).shape == (0, 6, 4)


def test_residuals_and_filtered_states_are_those_of_refits():
    solution = problem().smooth()
    (left_out,), (innovations,), filtered = solution.leave_one_out(), solution.innovations(), solution.filtered()
    for row, step in enumerate(TIMES.astype(int)):
        for errors, kept in (left_out, step != TIMES), (innovations, step > TIMES):
            refit = problem(kept).smooth()
            error, std = VALUES[row] - refit.mean[step, :2], np.hypot(refit.std[step, :2], 1)
            found = errors.values[row], errors.std[row], errors.studentized[row]
            assert_allclose(found, [error, std, error / std], atol=1e-10)
        so_far = problem(step >= TIMES).smooth()
        assert_allclose(filtered.mean[step], so_far.mean[step], atol=1e-10)
        assert_allclose(filtered.covariance[step], so_far.covariance[step], atol=1e-10)


def test_a_prediction_ahead_is_that_of_a_longer_problem():
    solution, longer = problem().smooth(), problem(times=[7.5]).smooth()
    for trace in True, False:
        speed = rd.Sensor(lambda x, t: [x[2] + x[3]], [], np.zeros((0, 1)), std=2, trace=trace)
        found, slopes = solution.predict(speed, [7.5, 1]), np.array([0, 0, 1, 1])
        variances = longer.covariance[[6, 1]] @ slopes @ slopes
        assert_allclose(found.mean[:, 0], longer.mean[[6, 1]] @ slopes)
        assert_allclose(found.interval()[1] - found.mean, 1.959964 * np.sqrt(variances + 4)[:, None], rtol=1e-6)
        assert_allclose(solution.predict(speed, [7.5, 1], noise=False).std[:, 0] ** 2, variances, rtol=1e-6)


def test_what_cannot_be_worked_out_is_refused():
    solution, sensor = problem().smooth(), problem().sensors[0]
    stepwise = rd.Motion.linear(np.ones((5, 1, 1)), np.ones((5, 1, 1)))
    level = rd.Sensor.position(TIMES, VALUES[:, 0], std=1)
    for call, words in (
        (lambda: solution.predict(sensor, [0.4]), "nearest is at 0.0; add it to the problem's times"),
        (lambda: solution.predict(rd.Sensor.range([0, 1], [1, 1], at=np.eye(2), std=1), [1, 2]), "each of its times"),
        (lambda: rd.smooth(stepwise, level).predict(level, [6]), "beyond the last step"),
        (lambda: solution.predict(sensor).interval(95), "between 0 and 1"),
        (lambda: solution.covariance_between(0, 6), "no step 6"),
        (lambda: solution.sample(-1), "count is -1"),
        (lambda: pickle.loads(pickle.dumps(solution)).filtered(), "pickled"),
    ):
        with pytest.raises(rd.Error, match=words):
            call()
    with pytest.raises(MemoryError):
        solution.sample(10**15)


def test_subjects_share_constants_through_an_equation_without_noise():
    count, rng, truth = 6, np.random.default_rng(0), np.log([0.1, 1.5, 0.05])

    def rates(x, t):
        out, into, clearance = np.exp(x[-3:])
        gut, blood = x[:count], x[count:-3]
        return [*(-into * gut), *(into * gut * out / clearance - out * blood), 0, 0, 0]

    def curve(constants, t):
        out, into, clearance = np.exp(constants)
        return 4 * out * into / clearance / (into - out) * (np.exp(-out * t) - np.exp(-into * t))

    times = np.array([0, 0.3, 1, 2, 5, 12, 24]) * rng.uniform(0.9, 1.1, (count, 7))
    values, eye = curve(truth, times) + rng.normal(0, 0.5, times.shape), np.eye(2 * count + 3)
    sensors = [rd.Sensor.linear(eye[[count + i]], times[i], values[i], std=0.5) for i in range(count)]
    guess = np.array([-2.0, 0.0, -3.0])
    prior = rd.Prior([4] * count + [0] * count + [*guess], std=[0] * 2 * count + [1] * 3)
    problem = rd.Problem(rd.Motion.continuous(rates, [0] * len(eye)), *sensors, prior=prior)
    # The two rates can change places, and the default method's error bars cover that too.
    default, solution = problem.smooth(), problem.smooth(method="ls-ieks")
    assert_allclose(default.mean[0, -3:], solution.mean[0, -3:], atol=1e-4)
    assert_allclose(default.rivals[0].mean[0, -3:-1], solution.mean[0, [-2, -3]], atol=0.2)

    from scipy.optimize import least_squares

    fit = least_squares(lambda own: [*(2 * (curve(own, times) - values)).ravel(), *(own - guess)], guess, xtol=1e-12)
    assert_allclose(solution.mean[0, -3:], fit.x, atol=1e-4)
    assert_allclose(solution.covariance[0, -3:, -3:], np.linalg.inv(fit.jac.T @ fit.jac), rtol=1e-2)
    assert not solution.covariance[0, :-3].any()


def test_a_threshold_is_taken_as_it_is_given():
    values = np.array([[0.1, 0, 0], [-0.1, 0, 0], [50, 0, 0]])
    for keywords, threshold in ({}, 1.345 * 3**0.5), ({"threshold": 1.345}, 1.345):
        sensor = rd.Sensor.position([0, 0, 0], values, std=1, loss="huber", **keywords)
        solution = rd.Problem(rd.Motion.linear(np.eye(3), np.eye(3)), sensor).smooth()
        assert_allclose(solution.mean[0, 0], threshold / 2, atol=1e-4)
