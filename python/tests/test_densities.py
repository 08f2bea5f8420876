"""Densities, losses on the motion and limits, against SciPy."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, special, stats

import retrodict as rd

T, ONES = np.arange(30.0), np.ones(30)
LEVEL, PRIOR = rd.Motion.random_walk(0.09, dimensions=1), rd.Prior([0], std=1)
EXPOSURE, TRIALS = np.linspace(1, 3, 30), T % 4 + 1


def first(x, t):
    return x[0]


def rate(x, t):
    return np.exp(x[0])


KINDS = {
    "poisson": (
        rd.Sensor.poisson(lambda x, t, e: e * np.exp(x[0]), T, ONES, inputs={"e": EXPOSURE}),
        lambda y, x: stats.poisson.logpmf(y[0], EXPOSURE * np.exp(x)),
    ),
    "binomial": (
        rd.Sensor.binomial(lambda x, t: special.expit(x[0]), T, ONES, TRIALS),
        lambda y, x: stats.binom.logpmf(y[0], TRIALS, special.expit(x)),
    ),
    "negative binomial": (
        rd.Sensor.negative_binomial(rate, T, ONES, 2.5),
        lambda y, x: stats.nbinom.logpmf(y[0], 2.5, 2.5 / (2.5 + np.exp(x))),
    ),
    "gamma": (rd.Sensor.gamma(rate, T, ONES, 3), lambda y, x: stats.gamma.logpdf(y[0], 3, scale=np.exp(x) / 3)),
    "student": (rd.Sensor.student_t(first, T, ONES, std=0.5, dof=5), lambda y, x: stats.t.logpdf(y[0], 5, x, 0.5)),
    "censored": (
        rd.Sensor.censored(first, T, ONES, std=0.5, lower=T / 30),
        lambda y, x: np.where(y[0] > T / 30, stats.norm.logpdf(y[0], x, 0.5), stats.norm.logcdf(T / 30, x, 0.5)),
    ),
    "interval": (
        rd.Sensor.interval(first, T, 0 * ONES, ONES, std=0.5),
        lambda y, x: np.log(stats.norm.cdf(y[1], x, 0.5) - stats.norm.cdf(y[0], x, 0.5)),
    ),
    "state noise": (
        rd.Sensor(first, T, ONES, std=lambda x, t: np.exp(x[0] / 4)),
        lambda y, x: stats.norm.logpdf(y[0], x, np.exp(x / 4)),
    ),
}


def prior_cost(x):
    return 0.5 * x[0] ** 2 + 0.5 * np.sum(np.diff(x) ** 2) / 0.09


@pytest.mark.parametrize("kind", KINDS)
def test_the_mode_is_scipys(kind):
    sensor, log_density = KINDS[kind]
    truth, problem = rd.Problem(LEVEL, sensor, prior=PRIOR).simulate(seed=1)
    values = problem.sensors[0].values.T
    expected = optimize.minimize(lambda x: prior_cost(x) - log_density(values, x).sum(), truth[:, 0]).x
    solution = pickle.loads(pickle.dumps(problem)).smooth()
    assert_allclose(solution.mean[:, 0], expected, atol=1e-4)
    assert solution.leave_one_out()[0].values.shape == solution.predict(problem.sensors[0]).mean.shape == (30, 1)


def test_a_density_of_ones_own_may_use_scipy_and_inputs():
    counts, inputs = np.random.default_rng(1).poisson(EXPOSURE), {"e": EXPOSURE}
    expected = rd.smooth(LEVEL, rd.Sensor.poisson(lambda x, t, e: e * np.exp(x[0]), T, counts, inputs=inputs))

    def traced(x, t, y, e):
        return special.xlogy(y, e * np.exp(x[0])) - e * np.exp(x[0]) - special.gammaln(y + 1)

    def called(x, t, y, e):
        return y[0] * np.log(e * np.exp(x[0])) - e * np.exp(x[0]) - float(special.gammaln(y[0] + 1))

    for sensor in (
        rd.Sensor.density(traced, T, counts, inputs=inputs),
        rd.Sensor.density(called, T, counts[:, None], inputs=inputs, trace=False),
    ):
        found = rd.smooth(LEVEL, sensor)
        assert_allclose([found.mean, found.std], [expected.mean, expected.std], atol=1e-4)
        assert_allclose(found.log_likelihood, expected.log_likelihood, atol=1e-4)


@pytest.mark.parametrize(
    "function",
    [getattr(special, name) for name in ("erf", "erfc", "ndtr", "log_ndtr", "expit", "log_expit", "logit")]
    + [special.gammaln, special.loggamma, special.digamma, lambda x: special.betaln(x, 2.5)]
    + [lambda x: special.xlog1py(3, x), lambda x: np.logaddexp(x, 0.3)],
)
def test_scipys_functions_are_traced_with_their_slopes(function):
    sensor = rd.Sensor(lambda x, t: function(x[0]), [0], [0], std=1)
    found = rd.Problem(LEVEL, sensor).least_squares([[0.3]])
    slope = (function(0.3 + 1e-6) - function(0.3 - 1e-6)) / 2e-6
    assert_allclose(np.abs([found.residual[0], found.jacobian[0, 0]]), np.abs([function(0.3), slope]), rtol=1e-7)


@pytest.mark.filterwarnings("ignore::retrodict.CorrelatedResidualsWarning")
def test_limits_are_scipys_and_samples_obey_them():
    values, top = 2 * np.sin(T / 3), 1 + T / 30
    below = rd.Inequality(lambda x, t, top: x[0] ** 2 <= top, inputs={"top": top})
    for lower in -0.5, [-0.5], {"x": -0.5}:
        solution = rd.smooth(LEVEL, rd.Sensor(first, T, values, std=1), prior=PRIOR, lower=lower, inequalities=[below])
        bounds = optimize.Bounds(-0.5, np.sqrt(top))
        expected = optimize.minimize(lambda x: prior_cost(x) + 0.5 * np.sum((x - values) ** 2), 0 * T, bounds=bounds)
        assert_allclose(solution.cost, expected.fun, rtol=1e-7)
    samples = solution.sample(50, seed=1)[..., 0]
    assert samples.min() >= -0.5 and (samples**2 <= top + 1e-6).all()
    with pytest.warns(rd.PoorApproximationWarning):
        assert solution.weighted_samples(20, seed=1).is_poor


def test_a_loss_keeps_its_place_in_a_stack_and_finds_the_jump():
    times = np.arange(100)
    values = np.where(times < 50, 0, 5) + np.random.default_rng(0).normal(size=100)
    jumping = rd.Motion.linear([[1]], [[1e-4]], names=["level"]).with_loss("student-t", on="level")
    motion = rd.Motion.stacked(rd.Motion.drift(0.1, 2), jumping)
    level = rd.smooth(motion, motion.sum(times, values, std=1)).mean[:, 1]
    assert_allclose(level, np.where(times < 50, 0, 5), atol=0.3)


def test_weighted_samples_give_the_mean_of_a_skewed_posterior():
    # One count under a flat prior on its logarithm makes the rate a gamma variable.
    weighted = rd.smooth(LEVEL, rd.Sensor.poisson(rate, [0], [10])).weighted_samples(50_000, seed=1)
    assert_allclose(weighted.mean[0, 0], special.digamma(10), atol=0.01)
    assert_allclose(weighted.weights @ weighted.samples[:, 0, 0], weighted.mean[0, 0])


@pytest.mark.parametrize(
    ("call", "said"),
    [
        (lambda: rd.smooth(LEVEL, rd.Sensor.poisson(rate, T, 5 - T)), "measurement 6 of sensor 0"),
        (lambda: rd.smooth(LEVEL, KINDS["gamma"][0], lower={"z": 0}), "'z'"),
        (lambda: rd.smooth(LEVEL, KINDS["gamma"][0], lower=np.nan), "lower bound"),
        (lambda: rd.smooth(LEVEL, KINDS["gamma"][0], inequalities=[first]), "comparison"),
        (lambda: rd.Sensor.position(T, ONES, std=rate), "only in Sensor"),
        (lambda: LEVEL.with_loss("cauchy"), "student-t"),
        (lambda: LEVEL.with_loss("absolute", on="vx"), "'vx'"),
    ],
)
def test_mistakes_are_named(call, said):
    with pytest.raises(rd.Error, match=said):
        call()
