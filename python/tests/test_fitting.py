"""Parameters, named constants, stacks and biases, against statsmodels where it has the model."""

import pickle

import numpy as np
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy.linalg import solve_discrete_lyapunov

import retrodict as rd

K = 600
TIMES = np.arange(K)


def autoregression(seed, coefficients, steps=K):
    rng, x = np.random.default_rng(seed), np.zeros(steps + 2)
    for k in range(2, steps + 2):
        x[k] = np.dot(coefficients, x[k - len(coefficients) : k][::-1]) + rng.normal()
    return x[2:] + rng.normal(0, 0.7, steps)


class Linear(sm.tsa.statespace.MLEModel):
    """A model whose `matrices(*parameters)` are F, Q, H and R, and whose first state is standard normal."""

    def __init__(self, values, matrices, first):
        size = len(matrices(*first)[0])
        super().__init__(values, size, initialization="known", constant=np.zeros(size), stationary_cov=np.eye(size))
        self["selection"], self._matrices, self._start_params = np.eye(size), matrices, np.array(first)

    def update(self, params, **options):
        parts = self._matrices(*super().update(params, **options))
        for name, matrix in zip(("transition", "state_cov", "design", "obs_cov"), parts, strict=True):
            self[name] = np.array(matrix)

    def estimate(self):
        found = self.fit(disp=0, cov_type="approx", method="bfgs", gtol=1e-7, optim_complex_step=True)
        return found.params, found.bse


def assert_same_estimates(found, expected):
    assert_allclose((np.array(found[0]) - expected[0]) / expected[1], 0, atol=0.05)
    assert_allclose(found[1], expected[1], rtol=0.05)


@pytest.mark.filterwarnings("ignore:Maximum Likelihood")
@pytest.mark.parametrize("trace", [True, False])
def test_constants_of_a_motion_and_a_sensor_are_those_of_statsmodels(trace):
    hidden = autoregression(0, [1.2, -0.6])
    y = np.c_[hidden, -1.5 * hidden + np.random.default_rng(1).normal(size=K)]
    inputs = {"a": rd.Constant(0.5), "b": rd.Constant(0)}
    motion = rd.Motion.discrete(
        lambda x, t, dt, a, b: [a * x[0] + b * x[1], x[0]], cov=[1, 0], inputs=inputs, trace=trace
    )
    sensor = rd.Sensor(
        lambda x, t, gain: [x[0], gain * x[0]], TIMES, y, std=[0.7, 1], inputs={"gain": rd.Constant(-1)}, trace=trace
    )
    solution = rd.smooth(motion, sensor, prior=rd.Prior([0, 0], std=1))

    def matrices(a, b, gain):
        return [[a, b], [1, 0]], np.diag([1, 0]), [[1, 0], [gain, 0]], np.diag([0.49, 1])

    assert solution.names == ["x0", "x1", "a", "b", "gain"]
    assert_same_estimates(
        np.transpose(list(solution.constants.values())), Linear(y, matrices, [1, -0.5, -1]).estimate()
    )
    assert pickle.loads(pickle.dumps(solution)).constants == solution.constants


@pytest.mark.filterwarnings("ignore:Maximum Likelihood")
def test_parameters_are_those_of_statsmodels():
    y = autoregression(2, [-0.7])

    def build(a, noise, variance):
        sensor = rd.Sensor.linear([[1]], TIMES, y, cov=[[variance]])
        return rd.Problem(rd.Motion.linear([[a]], [[noise]]), sensor, prior=rd.Prior([0], std=1))

    fit = rd.fit(build, {"a": rd.Parameter(0.2, -1, 1), "noise": rd.Parameter.positive(10), "variance": 2})
    expected = Linear(y, lambda a, noise, variance: ([[a]], [[noise]], [[1]], [[variance]]), [-0.7, 1, 0.5]).estimate()
    assert_same_estimates([list(fit.parameters.values()), list(fit.std.values())], expected)
    with pytest.warns(rd.TrustWarning, match="a: at its bound"):
        fit = rd.fit(build, {"a": rd.Parameter(0.2, low=0), "noise": 1, "variance": rd.Parameter(0.5, fixed=True)})
    assert (fit.parameters["a"], fit.parameters["variance"], fit.std["variance"]) == (0, 0.5, 0)


@pytest.mark.filterwarnings("ignore:Maximum Likelihood")
def test_a_level_and_a_season_are_those_of_statsmodels():
    rng, months = np.random.default_rng(3), np.datetime64("1980-01") + np.arange(300)
    season = np.cumsum(rng.normal(0, 0.5, (25, 12)), axis=0)
    y = np.cumsum(rng.normal(0, 0.5, 300)) + (season - season.mean(1, keepdims=True)).ravel() + rng.normal(size=300)
    month = 30.4375 * 86400

    def build(variance, level, season, times=TIMES[:300]):
        motion = rd.Motion.stacked(rd.Motion.random_walk(level, dimensions=1), rd.Motion.season(12, season))
        return rd.Problem(motion, motion.sum(times, y, cov=[[variance]]))

    fit = rd.fit(build, dict.fromkeys(("variance", "level", "season"), rd.Parameter.positive(1)))
    theirs = sm.tsa.UnobservedComponents(y, "llevel", seasonal=12, use_exact_diffuse=True)
    theirs = theirs.fit(disp=0, cov_type="approx", method="bfgs", gtol=1e-7)
    assert_same_estimates([list(fit.parameters.values()), list(fit.std.values())], (theirs.params, theirs.bse))
    problem = build(*theirs.params)
    forecast = problem.smooth().predict(problem.sensors[0], np.arange(300, 324))
    assert_allclose(forecast.mean[:, 0], theirs.get_forecast(24).predicted_mean, atol=1e-6)
    assert_allclose(forecast.std[:, 0], theirs.get_forecast(24).se_mean, rtol=1e-6)
    dated = build(*(theirs.params / [1, month, 1]), times=months.astype("datetime64[s]")).smooth().to_frame()
    assert_allclose(dated["season"], theirs.seasonal.smoothed, atol=0.05)


@pytest.mark.parametrize("first", [(50, 1, -0.5, 0.1, 200), (0, 0, 0, 0, 1), (0, 0.5, 0.1, 0.1, 100)])
def test_the_sunspots_arma_is_that_of_statsmodels_from_any_start(first):
    spots = sm.datasets.sunspots.load_pandas().data["SUNACTIVITY"].to_numpy()

    def build(mean, a, b, c, variance):
        transition, noise = np.array([[a, 1], [b, 0]]), variance * np.outer([1, c], [1, c])
        sensor = rd.Sensor.linear([[1, 0]], np.arange(len(spots)), spots - mean, std=0)
        prior = rd.Prior([0, 0], cov=solve_discrete_lyapunov(transition, noise))
        return rd.Problem(rd.Motion.linear(transition, noise), sensor, prior=prior)

    kinds = rd.Parameter, rd.Parameter, rd.Parameter, lambda c: rd.Parameter(c, -1, 1), rd.Parameter.positive
    names = "mean", "a", "b", "c", "variance"
    fit = rd.fit(build, {name: kind(value) for name, kind, value in zip(names, kinds, first, strict=True)})
    theirs = sm.tsa.ARIMA(spots, order=(2, 0, 1)).fit(cov_type="approx")
    assert_same_estimates([list(fit.parameters.values()), list(fit.std.values())], (theirs.params, theirs.bse))


def test_a_trend_by_the_second_is_fitted_from_first_values_of_one():
    rng, month = np.random.default_rng(4), 30 * 86400
    y = np.cumsum(np.cumsum(rng.normal(0, 0.1, 200))) + rng.normal(size=200)

    def fit(times):
        def build(slope, std):
            return rd.Problem(rd.Motion.trend(0, slope), rd.Sensor.position(times, y, std=std))

        return rd.fit_noise(build, {"slope": 1, "std": 1}).parameters

    by_month, by_second = fit(TIMES[:200]), fit(month * TIMES[:200])
    assert_allclose([by_second["slope"] * month**3, by_second["std"]], list(by_month.values()), rtol=0.01)


def test_mixed_effects_converge_with_the_default_options():
    rng, t = np.random.default_rng(0), np.array([0, 0.25, 0.5, 1, 2, 3.5, 5, 7, 9, 12, 24])

    def concentration(x, t, ke, ka, cl):
        ke, ka, cl = np.exp(ke), np.exp(ka), np.exp(cl)
        return 5 * ke * ka / cl / (ka - ke) * (np.exp(-ke * t) - np.exp(-ka * t))

    truth, spreads = np.log([0.085, 1.6, 0.04]), [0, 0.65, 0.17]
    logs = [concentration(0, t, *rng.normal(truth, spreads)) + rng.normal(0, 0.7, 11) for _ in range(12)]
    inputs = {
        "ke": rd.Constant(np.log(0.1), shared=True),
        "ka": rd.Constant(np.log(1.5), 0.5, varying=True),
        "cl": rd.Constant(np.log(0.05), 0.3, varying=True),
    }
    nothing = rd.Motion.random_walk(0, dimensions=1)

    def build(std):
        sensors = (rd.Sensor(concentration, t, y, std=std, inputs=inputs) for y in logs)
        return [rd.Problem(nothing, sensor, prior=rd.Prior([0], std=0)) for sensor in sensors]

    fit = rd.fit(build, {"std": rd.Parameter.positive(1)})
    for name, value in zip(("ke", "ka", "cl", "ka_spread", "cl_spread"), [*truth, *spreads[1:]], strict=True):
        assert abs(fit.constants[name] - value) < 3 * fit.std[name] < 1, fit
    solutions = rd.smooth_many(build(**fit.parameters))
    assert len({round(own.constants["ke"][0], 9) for own in solutions}) == 1
    assert np.std([own.constants["ka"][0] for own in solutions]) > 0.2


def test_a_stack_of_tracks_shares_a_constant():
    values = np.array([autoregression(seed, [0.6], 50) for seed in range(20)])[:, :, None]
    motion = rd.Motion.discrete(lambda x, t, dt, a: a * x, cov=[1], inputs={"a": rd.Constant(0, 1, shared=True)})
    prior = rd.Prior([0], std=1)
    stack = rd.smooth_stack(motion, rd.Sensor.linear([[1]], TIMES[:50], values, std=0.7), prior=prior)
    fit = rd.fit_constants(rd.Problem(motion, rd.Sensor.position(TIMES[:50], y, std=0.7), prior=prior) for y in values)
    assert_allclose(stack.mean[:, 0, 1], fit.constants["a"], atol=1e-6)
    assert_allclose(stack.std[:, 0, 1], fit.std["a"], rtol=1e-4)
    undefined = rd.Sensor(lambda x, t: np.log(-np.exp(x[0])), [0, 1], [1, 1], std=1)
    problems = [rd.Problem(motion, rd.Sensor.position(TIMES[:50], y, std=0.7), prior=prior) for y in values]
    with pytest.warns(rd.TrustWarning, match="1 of 21 tracks could not be solved"):
        solutions = rd.smooth_many([*problems, rd.Problem(motion, undefined, prior=prior)])
    assert_allclose(solutions[0].constants["a"][0], fit.constants["a"], atol=1e-6)
    assert abs(fit.constants["a"] - 0.6) < 3 * fit.std["a"] < 0.12


def test_each_beacon_has_a_bias_and_the_error_bars_allow_for_it():
    times, points = 0.5 * np.arange(4000), np.array([[-80, -70], [90, -60], [70, 80], [-60, 90]])[np.arange(4000) % 4]
    ranges = rd.Sensor.range(times, np.zeros(4000), at=points, std=0.3, bias=rd.Bias(3, time_constant=30))
    truth, problem = rd.Problem(rd.Motion.damped_velocity(0.02, 5), ranges).simulate(seed=1)
    solution = pickle.loads(pickle.dumps(problem)).smooth()
    assert solution.names[4:] == ["bias0_0", "bias0_1", "bias0_2", "bias0_3"]
    assert 0.8 < np.sqrt(np.mean(((solution.mean - truth) / solution.std) ** 2)) < 1.2

    labelled = rd.Sensor.position([0, 1, 2], np.ones((3, 2)), std=1, bias=rd.Bias([1, 2], by=["b", "a", "b"]))
    names = rd.smooth(rd.Motion.random_walk(1), labelled).names
    assert names[2:] == ["bias0_a_0", "bias0_a_1", "bias0_b_0", "bias0_b_1"]


def test_clashing_constants_are_refused():
    motion = rd.Motion.continuous(lambda x, t, k: -k * x, [1], inputs={"k": rd.Constant(1, 1)})
    with pytest.raises(rd.Error, match="given as both"):
        rd.Problem(motion, rd.Sensor(lambda x, t, k: k * x, [0, 1], [1, 2], std=1, inputs={"k": rd.Constant(2, 1)}))
    with pytest.raises(rd.Error, match="is taken"):
        rd.Motion.stacked(motion, motion)
    with pytest.raises(rd.Error, match="both a component and a constant"):
        rd.Motion.continuous(lambda x, t, x0: x0 * x, [1], inputs={"x0": rd.Constant(1)})
