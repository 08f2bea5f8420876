"""Times whole calls from Python beside filterpy, pykalman, simdkalman, statsmodels and dynamax, and checks the answers.

pip install filterpy pykalman simdkalman statsmodels dynamax
python python/benches/peers.py
"""

import time
import warnings
from collections.abc import Callable
from typing import Any

import filterpy.kalman
import jax
import jax.numpy as jnp
import numpy as np
import pykalman
import simdkalman
from dynamax.linear_gaussian_ssm import inference as linear_ssm
from dynamax.nonlinear_gaussian_ssm import ParamsNLGSSM, extended_kalman_smoother
from numpy.typing import NDArray
from statsmodels.tsa.statespace.kalman_smoother import SMOOTHER_STATE, SMOOTHER_STATE_COV, KalmanSmoother

import retrodict as rd

jax.config.update("jax_enable_x64", True)
warnings.simplefilter("ignore", rd.TrustWarning)

Array = NDArray[np.float64]
#: Gives the means and the covariances.
Solver = Callable[[Array], tuple[Any, Any]]

F, H, R = np.kron([[1.0, 1.0], [0.0, 1.0]], np.eye(2)), np.eye(2, 4), np.eye(2)
Q, MEAN, COV = 0.01 * np.kron([[1 / 3, 1 / 2], [1 / 2, 1]], np.eye(2)), np.zeros(4), np.eye(4)


def ours(y: Array) -> tuple[Any, Any]:
    sensor = rd.Sensor.linear(H, np.arange(y.shape[-2]), y, cov=R)
    motion, prior = rd.Motion.linear(F, Q), rd.Prior(MEAN, cov=COV)
    found = rd.smooth_stack(motion, sensor, prior=prior) if y.ndim == 3 else rd.smooth(motion, sensor, prior=prior)
    return found.mean, found.covariance


def by_filterpy(y: Array) -> tuple[Any, Any]:
    own = filterpy.kalman.KalmanFilter(4, 2)
    own.F, own.H, own.Q, own.R, own.x, own.P = F, H, Q, R, MEAN, COV
    mean, covariance, *_ = own.rts_smoother(*own.batch_filter(y, update_first=True)[:2])
    return mean, covariance


def by_pykalman(y: Array) -> tuple[Any, Any]:
    mean, covariance = pykalman.KalmanFilter(F, H, Q, R, None, None, MEAN, COV).smooth(y)
    return mean, covariance


def by_simdkalman(y: Array) -> tuple[Any, Any]:
    stack = y if y.ndim == 3 else y[None]
    found = simdkalman.KalmanFilter(F, Q, H, R).smooth(stack, MEAN, COV, observations=False).states
    return found.mean, found.cov


def by_statsmodels(y: Array, transition: Any = F, noise: Any = Q) -> tuple[Any, Any]:
    if y.ndim == 3:
        means, covariances = zip(*map(by_statsmodels, y), strict=True)
        return np.array(means), np.array(covariances)
    own = KalmanSmoother(2, 4, design=H, obs_cov=R, selection=np.eye(4))
    own.bind(y)
    own["transition"], own["state_cov"] = transition, noise
    own.initialize_known(MEAN, COV)
    found = own.smooth(smoother_output=SMOOTHER_STATE | SMOOTHER_STATE_COV)
    return found.smoothed_state.T, found.smoothed_state_cov.T


def irregular(times: Array) -> dict[str, Solver]:
    """Ours and statsmodels at uneven times. Its matrices are made before the timing begins."""
    dt = np.append(np.diff(times), 1.0)
    blocks = [[[dt**0, dt], [0 * dt, dt**0]], 0.01 * np.array([[dt**3 / 3, dt**2 / 2], [dt**2 / 2, dt]])]
    transition, noise = (np.einsum("ijk,ab->iajbk", block, np.eye(2)).reshape(4, 4, -1) for block in blocks)

    def at_times(y: Array) -> tuple[Any, Any]:
        motion, sensor = rd.Motion.constant_velocity(0.01), rd.Sensor.linear(H, times, y, cov=R)
        found = rd.smooth(motion, sensor, prior=rd.Prior(MEAN, cov=COV))
        return found.mean, found.covariance

    return {"retrodict": at_times, "statsmodels": lambda y: by_statsmodels(y, transition, noise)}


def compiled(smoother: Callable[[Any], Any]) -> Solver:
    jitted = jax.jit(smoother)

    def solve(y: Array) -> tuple[Any, Any]:
        found = jitted(y)
        return np.asarray(found.smoothed_means), np.asarray(found.smoothed_covariances)

    return solve


def pendulum(x: Any, library: Any) -> Any:
    return [x[0] + 0.01 * x[1], x[1] - 0.0981 * library.sin(x[0]) - 0.002 * x[1]]


def race(title: str, y: Array, solvers: dict[str, Solver]) -> None:
    """The first solver is ours. Each keeps its best time within about three seconds, after a call that warms it up."""
    results, best = {}, {}
    for name, solver in solvers.items():
        results[name], times = solver(y), list[float]()
        while len(times) < 2 or sum(times) < 3:
            began = time.perf_counter()
            solver(y)
            times.append(time.perf_counter() - began)
        best[name] = min(times)
    for name, result in results.items():
        pairs = zip(result, results["retrodict"], strict=True)
        difference = max(np.abs(np.reshape(own, ours.shape) - ours).max() for own, ours in pairs)
        assert difference < 1e-3, f"{name} differs by {difference}"
        print(
            f"| {title} | {name} | {1e3 * best[name]:.3g} | {best[name] / best['retrodict']:.1f} | {difference:.0e} |"
        )


def main() -> None:
    print("| problem | library | ms | over ours | largest difference |\n|---|---|---:|---:|---:|")
    rng = np.random.default_rng(0)

    def walk(*shape: int) -> Array:
        return np.asarray(np.cumsum(np.cumsum(rng.normal(0, 0.1, shape), -2), -2) + rng.normal(size=shape))

    parameters = linear_ssm.make_lgssm_params(MEAN, COV, F, Q, H, R)
    solvers: dict[str, Solver] = {"retrodict": ours, "statsmodels": by_statsmodels, "simdkalman": by_simdkalman}
    others = {
        "filterpy": by_filterpy,
        "pykalman": by_pykalman,
        "dynamax": compiled(lambda y: linear_ssm.lgssm_smoother(parameters, y)),
    }
    race("linear, 20,000 steps", walk(20_000, 2), solvers | others)
    race("linear, 100 steps", walk(100, 2), {"retrodict": ours, "statsmodels": by_statsmodels})
    ragged = np.where(rng.random((20_000, 2)) < 0.2, np.nan, walk(20_000, 2))
    race("linear, 20,000 irregular steps with gaps", ragged, irregular(np.cumsum(rng.uniform(0.2, 1.8, 20_000))))
    stack = walk(10_000, 100, 2)
    stack[rng.random(stack.shape[:2]) < 0.2] = np.nan
    race("10,000 tracks of 100 steps with gaps", stack, solvers)

    noise, times, prior = np.diag([1e-4, 1e-3]), np.arange(20_000), rd.Prior([1, 0], std=0.1)

    def problem(y: Array, trace: bool) -> rd.Problem:
        motion = rd.Motion.discrete(lambda x, t, dt: pendulum(x, np), cov=noise, trace=trace)
        return rd.Problem(motion, rd.Sensor(lambda x, t: np.sin(x[0]), times, y, std=0.1, trace=trace), prior=prior)

    def one_pass(y: Array, trace: bool = True) -> tuple[Any, Any]:
        found = problem(y, trace).smooth(method="ieks", start="first-pass", max_iterations=0)
        return found.mean, found.covariance

    model = ParamsNLGSSM(
        jnp.array([1.0, 0.0]),
        0.01 * jnp.eye(2),
        lambda x: jnp.array(pendulum(x, jnp)),
        noise,
        lambda x: jnp.sin(x[:1]),
        0.01 * jnp.eye(1),
    )
    nonlinear: dict[str, Solver] = {
        "retrodict": one_pass,
        "dynamax": compiled(lambda y: extended_kalman_smoother(model, y)),
    }
    nonlinear["retrodict, trace=False"] = lambda y: one_pass(y, trace=False)
    race(
        "a pendulum's EKS, 20,000 steps", problem(np.zeros(len(times)), True).simulate()[1].sensors[0].values, nonlinear
    )


if __name__ == "__main__":
    main()
