"""The result of a solve."""

from __future__ import annotations

import operator
import secrets
from datetime import tzinfo
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from . import _native
from ._arrays import Floats, Times, dated
from ._errors import Doubt, Error, PoorApproximationWarning, warn
from ._motion import Motion
from ._posterior import Filtered, Prediction, PredictionErrors, Rival, WeightedSamples
from ._sensor import Sensor
from ._unknowns import Layout

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

_RESIDUAL = np.dtype([("sensor", int), ("index", int), ("step", int), ("normalized", float), ("weight", float)])
_LAZY, _COVARIANCES = ("times", "mean", "residuals", "log_likelihood"), ("covariance", "lag_one_covariance")


def _count_and_seed(count: int, seed: int | None) -> tuple[int, int]:
    seed = secrets.randbits(64) if seed is None else seed
    for name, value in ("count", count), ("seed", seed):
        if not 0 <= operator.index(value) < 2**64:
            raise Error(f"{name} is {value}, but must be a whole number from 0 to 2**64 - 1")
    return count, seed


class Solution:
    """A smoothed trajectory of K steps and n components, with its uncertainty and an account of how it was found."""

    #: A pickle from an earlier release lacks these.
    _has_covariances = True
    _layout = Layout(0)
    rivals: tuple[Rival, ...] = ()
    regimes: NDArray[np.int_] | None = None
    regime_probabilities: Floats | None = None

    def __init__(
        self,
        found: _native.Solution,
        problem: _native.Problem,
        state: tuple[Motion, Layout, list[str]],
        origin: np.datetime64 | None,
        zone: tzinfo | None,
    ) -> None:
        self._found, self._problem, self._origin, self._zone = found, problem, origin, zone
        motion, self._layout, added = state
        #: Those of the components: the motion's, and then any further constants and the biases.
        self.names, self._tangent_names = motion.names + added, motion._tangent_names + added
        self._per_step = list(motion._per_step)
        #: `history` has the cost after each iteration that followed the start.
        self.cost, self.stop_reason, self.method, self.backend, self.history = found.account()
        #: Reasons not to trust the result. Usually there are none. Each is a string that also has a `kind`.
        self.warnings = [Doubt.of(*warning) for warning in found.warnings()]
        #: The other minima that the automatic start found, from the likeliest on.
        self.rivals = tuple(Rival(slice(start, stop), odds, mean) for start, stop, odds, mean in found.rivals())
        #: (K,): for a motion that switches, the likeliest sequence of regimes. Each step has the one that leads to it.
        self.regimes = None if (regimes := found.regimes()) is None else np.array(regimes)
        #: (K, regimes): the approximate probability of each at each step, unless they were `known`.
        self.regime_probabilities = found.regime_probabilities()
        self._has_covariances = found.has_covariances()

    @cached_property
    def times(self) -> NDArray[Any]:
        """(K,): the distinct times, increasing. Dates are in UTC."""
        return dated(self._problem.times(), self._origin)

    @cached_property
    def mean(self) -> Floats:
        """(K, n)"""
        return self._found.mean()

    @cached_property
    def log_likelihood(self) -> float:
        """That of the measurements."""
        return self._problem.log_likelihood(self._found)

    @cached_property
    def covariance(self) -> Floats:
        """(K, n, n)"""
        return self._covariance(0)

    @cached_property
    def lag_one_covariance(self) -> Floats:
        """(K - 1, n, n): the rows belong to a step, and the columns to the next."""
        return self._covariance(1)

    def _covariance(self, lag: int) -> Floats:
        if not self._has_covariances:
            raise Error("this solution has no covariances, since it was made with covariances=False")
        return self._found.covariance(lag)

    @cached_property
    def residuals(self) -> NDArray[np.void]:
        """A record for each measurement, in order of time.

        It has its `sensor`, its `index` there, its `step`, its `normalized` distance from the track in standard
        deviations, and the `weight` that its loss gave it.
        """
        rows = self._found.residuals()
        records = np.empty(len(rows), _RESIDUAL)
        for name, column in zip(_RESIDUAL.names or (), rows.T, strict=True):
            records[name] = column
        return records

    @property
    def std(self) -> Floats:
        """(K, n)"""
        return np.sqrt(self.covariance.diagonal(0, 1, 2))

    @property
    def constants(self) -> dict[str, tuple[float, float]]:
        """Each named constant's estimate and standard deviation."""
        variances = dict(zip(self._tangent_names, self.covariance[0].diagonal().tolist(), strict=True))
        return {name: (float(self.mean[0, place]), variances[name] ** 0.5) for name, place in self._layout.places}

    @property
    def converged(self) -> bool:
        """Whether that is the `stop_reason`."""
        return self.stop_reason == "converged"

    def between(self, times: ArrayLike) -> tuple[Floats, Floats]:
        """An inertial body's means and covariances at other times, such as the IMU's, which must be in order."""
        self._need_models("between")
        if not self._has_covariances:
            raise Error("between needs the covariances, and this solution was made with covariances=False")
        return self._problem.between(self._found, Times(times).seconds(self._origin))

    def _need_models(self, name: str) -> None:
        if not hasattr(self, "_found"):
            raise Error(f"{name} needs the models and their data, which a pickled or copied solution does not keep")

    def sample(self, count: int, seed: int | None = None) -> Floats:
        """(count, K, n): whole trajectories drawn from the posterior, with all the correlations between their steps."""
        self._need_models("sample")
        return self._problem.sample(self._found, *_count_and_seed(count, seed))

    def weighted_samples(self, count: int, seed: int | None = None) -> WeightedSamples:
        """Samples with importance weights, whose `mean` is the posterior's. That of a solution is the mode.

        It warns if a few samples have nearly all the weight.
        """
        self._need_models("weighted_samples")
        found = WeightedSamples(*self._problem.weighted_samples(self._found, *_count_and_seed(count, seed)))
        if found.is_poor:
            warn(
                f"the {count} weighted samples are worth only {found.effective_size:.0f} independent ones, so their "
                "moments are not to be trusted; draw more, or take a shorter stretch of the log",
                PoorApproximationWarning.kind,
            )
        return found

    def covariance_between(self, i: int, j: int) -> Floats:
        """(n, n): the rows belong to step `i`, and the columns to step `j`. A negative step counts from the end."""
        self._need_models("covariance_between")
        steps = self._problem.steps()
        for step in i, j:
            if not -steps <= operator.index(step) < steps:
                raise Error(f"there is no step {step} among {steps}")
        return self._problem.covariance_between(self._found, i % steps, j % steps)

    def filtered(self) -> Filtered:
        """Each step's `mean`, `covariance` and `std` given only the measurements up to that step."""
        self._need_models("filtered")
        return Filtered(*self._problem.filtered(self._found))

    def innovations(self) -> list[PredictionErrors]:
        """For each sensor, its measurements against all that came before them."""
        self._need_models("innovations")
        return [PredictionErrors(*own) for own in self._problem.innovations(self._found)]

    def leave_one_out(self) -> list[PredictionErrors]:
        """For each sensor, its measurements against all the others, as if each had been left out of the solve."""
        self._need_models("leave_one_out")
        return [PredictionErrors(*own) for own in self._problem.leave_one_out(self._found)]

    def predict(self, sensor: Sensor, times: ArrayLike | None = None, *, noise: bool = True) -> Prediction:
        """What `sensor`, which need not be one of the problem's, would read at `times`, or else at its own.

        A time is that of a step, or lies after the last. Without `noise`, the spread is that of the true values.
        """
        self._need_models("predict")
        if not isinstance(sensor, Sensor):
            raise TypeError("predict takes a Sensor, and then the times")
        own = sensor._times.seconds(self._origin)
        seconds = own if times is None else Times(times).seconds(self._origin)
        if not np.array_equal(seconds, own) and (sensor._has_rows or (noise and sensor._noise.ndim == 3)):
            raise Error("this sensor has something of its own for each of its times; make one for the new times")
        steps = self._problem.times()
        for time in seconds[(seconds < steps[-1]) & ~np.isin(seconds, steps)][:1]:
            asked, nearest = dated(np.array([time, steps[np.abs(steps - time).argmin()]]), self._origin)
            raise Error(f"there is no step at {asked}, and the nearest is at {nearest}; add it to the problem's times")
        if self._per_step and (seconds > steps[-1]).any():
            raise Error(f"the motion has no {self._per_step[0]} beyond the last step; pass times= to the problem")
        parts = sensor._parts(self._layout, self._origin, len(seconds))
        covariance, mean = self._problem.predict(self._found, parts, seconds, noise)
        return Prediction(covariance, mean, dated(seconds.copy(), self._origin))

    def __getstate__(self) -> dict[str, Any]:
        kept = {name: value for name, value in self.__dict__.items() if name not in ("_found", "_problem")}
        return kept | {name: getattr(self, name) for name in _LAZY + _COVARIANCES * self._has_covariances}

    def __repr__(self) -> str:
        ending = f"{self.stop_reason} after {len(self.history)} iterations of {self.method}, cost {self.cost:.6g}"
        lines = [f"<Solution of {len(self.times)} steps for {', '.join(self.names)}: {ending}"]
        return "\n  warning: ".join([*lines, *self.warnings]) + ">"

    def _stds(self) -> dict[str, Floats]:
        return dict(zip(self._tangent_names, self.std.T, strict=True)) if self._has_covariances else {}

    def to_frame(self) -> pd.DataFrame:
        """A row for each time, with each component, any `std_` and any `regime`. It needs pandas."""
        import pandas as pd

        stds = self._stds()
        columns = [*self.names, *(f"std_{name}" for name in stds)]
        index = self.times if self._zone is None else pd.DatetimeIndex(self.times, tz="UTC").tz_convert(self._zone)
        frame = pd.DataFrame(np.column_stack([self.mean, *stds.values()]), pd.Index(index, name="t"), columns)
        if self.regimes is not None:
            frame.insert(len(columns), "regime", self.regimes, allow_duplicates=True)
        return frame

    def plot(self, *names: str) -> Figure:
        """Draws the named components, or all, over time with their 95% intervals. It needs Matplotlib."""
        from matplotlib import pyplot

        if unknown := set(names) - set(self.names):
            raise Error(f"there is no component {unknown.pop()!r} among {self.names}")
        shown, stds = names or self.names, self._stds()
        size = 8, 1 + 1.5 * len(shown)
        figure, panels = pyplot.subplots(len(shown), sharex=True, squeeze=False, figsize=size, layout="constrained")
        for panel, name in zip(panels[:, 0], shown, strict=True):
            mean, reach = self.mean[:, self.names.index(name)], 1.96 * stds.get(name, np.nan)
            panel.fill_between(self.times, mean - reach, mean + reach, alpha=0.25, linewidth=0)
            panel.plot(self.times, mean)
            panel.set_ylabel(name)
        panels[-1, 0].set_xlabel("time")
        return figure
