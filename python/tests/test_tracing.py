"""Functions as formulas, against the same functions on floats."""

import math

import numpy as np
import pytest
from numpy.testing import assert_allclose

import retrodict as rd

X, A = np.array([0.3, -0.7, 1.9]), np.arange(9.0).reshape(3, 3)


def in_place(x):
    out = np.zeros_like(x)
    out[:2] = x[1:]
    out += x
    x *= 2
    return out + x


@pytest.mark.parametrize(
    "function",
    [
        lambda x: A @ np.sin(x) + x @ A - 2**x,
        lambda x: [np.linalg.norm(x[:2] - [1, 2]), np.arctan2(1.0, x[0]), x.sum() * np.prod(x)],
        lambda x: np.where((x > 0) & ~(x >= 1), np.sqrt(abs(x)), np.maximum(x, -0.5) ** 3),
        lambda x: np.cross(x, [1, 2, 3]) + np.clip(x, 0, 1) + x.max() + np.mean(x),
        lambda x: np.concatenate([np.exp(np.array([x[0], x[1]])), [np.interp(x[2], [0, 1, 3], [5, 4, 0])]]),
        lambda x: np.outer(x, x).T.dot(np.deg2rad(x)) + np.float64(2) * x[0] + x % 0.4 + np.array([1, 2, 3]) / x[1],
        lambda x: np.stack([x[0] if True else 0, np.where(x[1] < 0, 1, x[1]), np.tanh(x[2])]),
        in_place,
    ],
)
def test_numpy_works_on_symbols(function):
    sensor = rd.Sensor(lambda x, t: function(x), [0], np.zeros((1, 3)), std=1)
    system = rd.Problem(rd.Motion.random_walk(1, dimensions=3), sensor).least_squares([X])
    slopes = [(np.array(function(X + step)) - function(X - step)) / 2e-6 for step in 1e-6 * np.eye(3)]
    assert_allclose(-system.residual, function(X.copy()), atol=1e-12)
    assert_allclose(-system.jacobian.toarray(), np.transpose(slopes), atol=1e-7)


def fill_floats(x, t):
    out = np.zeros(1)
    out[0] = x[0]
    return out


@pytest.mark.parametrize(
    ("function", "advice"),
    [
        (lambda x, t: [math.sin(x[0])], "np.sin"),
        (lambda x, t: x if x[0] > 0 else -x, "np.where"),
        (fill_floats, "zeros_like"),
    ],
)
def test_what_cannot_be_traced_says_what_to_write_and_works_as_a_callback(function, advice):
    with pytest.raises(rd.TraceError, match=advice):
        rd.Motion.continuous(function, noise=[1])
    sensor = rd.Sensor(function, [0], [0.5], std=1e-3, trace=False)
    found = rd.smooth(rd.Motion.random_walk(1, dimensions=1), sensor, prior=rd.Prior([0.5], std=0.2))
    assert_allclose(function(found.mean[0], 0), 0.5, atol=1e-4)


def test_callbacks_give_what_traces_do_and_their_exceptions_come_back():
    times, prior = np.arange(0, 2, 0.1), rd.Prior([1, 0], std=0.3)
    sensor = rd.Sensor.position(times, np.cos(3 * times), std=0.1)
    makers = [
        lambda **how: rd.Motion.continuous(lambda x, t: [x[1], -9.81 * np.sin(x[0])], [0, 0.1], **how),
        lambda **how: rd.Motion.discrete(
            lambda x, t, dt, u: x + dt * np.array([x[1], u]), [0.1, 1], inputs={"u": -9 * np.cos(3 * times[:-1])}, **how
        ),
    ]
    for make in makers:
        traced, called = (
            rd.smooth(make(trace=trace), sensor, prior=prior, start="first-pass") for trace in (True, False)
        )
        assert_allclose(called.mean, traced.mean, atol=1e-6)
    with pytest.raises(ZeroDivisionError):
        rd.smooth(rd.Motion.discrete(lambda x, t, dt: x if t < 1 else 1 // 0, [1, 1], trace=False), sensor, prior=prior)


def test_an_input_on_another_clock_is_warned_of():
    inputs = {"u": rd.Input([1.7e9, 1.7e9 + 1], [1, 2])}
    motion = rd.Motion.continuous(lambda x, t, u: [u], [1], inputs=inputs)
    sensor = rd.Sensor(lambda x, t, u: x[0] + u, [0, 1], [1, 2], std=1, inputs=inputs)
    for parts in (motion, rd.Sensor.position([0, 1], [1, 2], std=1)), (rd.Motion.random_walk(1, dimensions=1), sensor):
        with pytest.warns(rd.TrustWarning, match="input u"):
            rd.Problem(*parts)


def test_inputs_and_surfaces():
    start = np.datetime64("2024-03-01T12:00")
    times, flow = start + np.arange(4) * np.timedelta64(1, "s"), [[1, 0], [np.nan, 0], [3, 0], [3, 0]]
    for interpolate, expected in (False, [0, 1, 2, 5]), (True, [0, 1.5, 4, 7]):
        motion = rd.Motion.continuous(
            lambda x, t, u: [u[0]], [1e-12], inputs={"u": rd.Input(times, flow, interpolate=interpolate)}
        )
        assert_allclose(rd.smooth(motion, times=times, prior=rd.Prior([0], std=1e-3)).mean[:, 0], expected, atol=1e-8)
    terrain = rd.Sensor(
        lambda x, t, y: rd.interp2(x[0], y, [0, 4], [0, 5], [[0, 0], [0, 20]]), [0], [6], std=0.01, inputs={"y": [2]}
    )
    assert_allclose(rd.smooth(rd.Motion.random_walk(1, dimensions=1), terrain, guess=[1]).mean, 3)
