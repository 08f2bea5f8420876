"""Models and data together."""

from __future__ import annotations

import secrets
from collections.abc import Iterable
from dataclasses import dataclass, replace
from datetime import tzinfo
from typing import TYPE_CHECKING, Any, NamedTuple, Unpack

import numpy as np
from numpy.typing import ArrayLike, NDArray

from . import _native
from ._arrays import Floats, Times, dated, diagonal, floats, misfit, shaped
from ._errors import Error, warn
from ._limits import Bounds, Inequality, Limits
from ._motion import Motion
from ._options import Options, prepared
from ._sensor import Sensor
from ._solution import Solution
from ._trace import Function, warn_of_other_clocks
from ._unknowns import Constant, Layout

if TYPE_CHECKING:
    from scipy.sparse import csr_array


class Prior:
    """What is known of the state at the first time: a `mean`, and either `std` or a matrix `cov`.

    `std` is one number or one for each component. Infinity leaves a component without a prior.
    """

    def __init__(self, mean: ArrayLike, *, std: ArrayLike | None = None, cov: ArrayLike | None = None) -> None:
        if (std is None) == (cov is None):
            raise Error("give the prior either std= or cov=")
        self._mean, self._is_matrix = floats(mean, "the prior's mean"), std is None
        self._spread = floats(cov, "the prior's cov") if std is None else floats(std, "the prior's std")

    def __repr__(self) -> str:
        return f"Prior({self._mean.tolist()}, {'cov' if self._is_matrix else 'std'}={self._spread.tolist()})"

    def _moments(self, motion: Motion) -> tuple[Floats, Floats]:
        """With zeros for the motion's constants, which bring their own."""
        own = [i for i, name in enumerate(motion._tangent_names) if name not in motion._constants]
        side, whole = len(own), np.zeros((len(motion._tangent_names),) * 2)
        if self._is_matrix:
            whole[np.ix_(own, own)] = shaped(self._spread, "the prior's cov", (side, side))
        else:
            whole[np.ix_(own, own)] = diagonal(np.full(side, shaped(self._spread, "the prior's std", (), (side,))))
        return _whole_state(self._mean, "the prior's mean", motion), whole


def _whole_state(state: ArrayLike, name: str, motion: Motion) -> Floats:
    """With zeros for the motion's constants."""
    own, whole = motion._layout().own, np.zeros(len(motion.names))
    whole[own] = shaped(state, name, (len(own),))
    return whole


class CrossCheck(NamedTuple):
    """The largest differences between batch optimisation and the Kalman recursions."""

    #: In standard deviations.
    mean: float
    #: Relative.
    covariance: float
    cost: float


@dataclass(frozen=True)
class LeastSquares:
    """A problem linearised at some states. Column k n + i of the Jacobian is component i at step k."""

    cost: float
    #: Whitened, so that the cost is half its squared norm under a squared loss.
    residual: Floats
    jacobian: csr_array

    @property
    def normal_matrix(self) -> csr_array:
        """JᵀJ, which is block tridiagonal."""
        product: csr_array = (self.jacobian.T @ self.jacobian).tocsr()
        return product


@dataclass(frozen=True)
class Parts:
    """What a problem is made of."""

    motion: Motion
    sensors: tuple[Sensor, ...]
    prior: Prior | None
    times: Times | None
    guess: Floats | None
    limits: Limits | None = None

    @classmethod
    def of(
        cls,
        motion: Motion,
        sensors: tuple[Sensor, ...],
        prior: Prior | None,
        times: ArrayLike | None,
        guess: ArrayLike | None,
    ) -> Parts:
        """Checks the types of what a user gave."""
        if not (
            isinstance(motion, Motion)
            and isinstance(prior, Prior | None)
            and all(isinstance(own, Sensor) for own in sensors)
        ):
            raise TypeError(
                "a problem takes a Motion, then each Sensor as an argument of its own, and perhaps prior=Prior(...)"
            )
        for number, sensor in enumerate(sensors):
            fewest, most = sensor._dimensions
            if motion._dimensions is not None and not fewest <= motion._dimensions <= most:
                raise Error(f"sensor {number} is in {fewest} dimensions, but the motion is in {motion._dimensions}")
        first = None if guess is None else _whole_state(guess, "guess", motion)
        return cls(motion, sensors, prior, None if times is None else Times(times), first)

    def within(
        self, lower: Bounds | None, upper: Bounds | None, inequalities: Iterable[Inequality | Function]
    ) -> Parts:
        """With these limits."""
        if lower is None and upper is None and not inequalities:
            return self
        constants = self.constants()
        names = self.motion.names + [name for name in constants if name not in self.motion._constants]
        return replace(self, limits=Limits.of((lower, upper), inequalities, (names, self.layout(), constants)))

    def origin(self) -> np.datetime64 | None:
        """The first date, if the times are dates."""
        dates = self._dates()
        if len({own.zone is None for own in dates}) > 1:
            raise Error("some dates have a time zone and some have none; give all in the same way")
        return min((own.values.min() for own in dates), default=None)

    def zone(self) -> tzinfo | None:
        """That of the first dates."""
        return next((own.zone for own in self._dates()), None)

    def _dates(self) -> list[Times]:
        return [own for own in (*(sensor._times for sensor in self.sensors), self.times) if own and own.is_dated]

    def constants(self) -> dict[str, Constant]:
        """The motion's, and then those that only sensors have."""
        found = dict(self.motion._constants)
        for name, constant in (item for sensor in self.sensors for item in sensor._constants.items()):
            if name not in found and name in self.motion.names:
                raise Error(f"{name} is the name of both a component and a constant")
            if found.setdefault(name, constant) != constant:
                raise Error(f"the constant {name} is given as both {found[name]} and {constant}")
        return found

    def layout(self) -> Layout:
        """That of the state without its biases."""
        own, names = self.motion._layout(), [name for name in self.constants() if name not in self.motion._constants]
        return Layout(own.size + len(names), own.places + tuple((name, own.size + at) for at, name in enumerate(names)))

    def native(self, origin: np.datetime64 | None) -> tuple[Any, ...]:
        """As the native half takes them."""
        layout, motion = self.layout(), self.motion._recipe.make(_native.Motion, origin)
        if (doubt := motion.wrong_unit()) is not None:
            warn(doubt)
        sensors = [own._parts(layout, origin) for own in self.sensors]
        prior = None if self.prior is None else self.prior._moments(self.motion)
        places, times = dict(self.motion._layout().places), None if self.times is None else self.times.seconds(origin)
        constants = [
            (name, c.guess, c.std, c.shared, c.varying, places.get(name)) for name, c in self.constants().items()
        ]
        limits = None if self.limits is None else self.limits.native(origin)
        return motion, sensors, prior, times, self.guess, constants, list(self.motion._losses), limits

    def check_steps(self, seconds: Floats, origin: np.datetime64 | None) -> None:
        """Checks the inputs, and whatever the motion has for each step, against the steps' times."""
        for inputs in (self.motion._inputs, *(sensor._inputs for sensor in self.sensors)):
            warn_of_other_clocks(inputs, seconds, origin)
        steps = len(seconds)
        for name, shape in self.motion._per_step.items():
            if shape[0] != steps - 1:
                raise misfit(f"for {steps} distinct times, {name}", shape, (steps - 1, *shape[1:]))
        for name, shape in self.limits.per_step.items() if self.limits else ():
            if shape[0] != steps:
                raise misfit(f"for {steps} distinct times, {name}", shape, (steps, *shape[1:]))


class Problem:
    """A motion, its sensors and perhaps a prior. It has one step for each distinct time.

    `times` adds steps at which nothing was measured. `guess` says where to look for the first state if there is no
    prior, and adds nothing to the cost. If the times are dates, a model's `t` is in seconds since the first of them.

    `lower` and `upper` bound the state at every step. Each is one number, or has one for each component, or is a dict
    by name, which can bound constants too. Each of `inequalities` is an `Inequality`, or just its function.
    """

    def __init__(
        self,
        motion: Motion,
        *sensors: Sensor,
        prior: Prior | None = None,
        times: ArrayLike | None = None,
        guess: ArrayLike | None = None,
        lower: Bounds | None = None,
        upper: Bounds | None = None,
        inequalities: Iterable[Inequality | Function] = (),
    ) -> None:
        self.__setstate__(Parts.of(motion, sensors, prior, times, guess).within(lower, upper, inequalities))

    def __getstate__(self) -> Parts:
        return self._parts

    def __setstate__(self, parts: Parts) -> None:
        for sensor in parts.sensors:
            if sensor._values.ndim == 3:
                raise Error(f"values has shape {sensor._values.shape}, which is a stack of tracks; use smooth_stack")
        self._parts, self._origin = parts, parts.origin()
        self._native = _native.Problem(parts.native(self._origin))
        seconds = self._native.times()
        parts.check_steps(seconds, self._origin)
        if parts.motion._counts_steps and len(parts.sensors) + (parts.times is not None) > 1:
            for step in np.flatnonzero(np.diff(seconds) < 8 * np.spacing(np.abs(seconds[1:])))[:1]:
                warn(
                    f"two times near {seconds[step]} differ only by rounding, but the motion takes a step between them"
                )

    def __repr__(self) -> str:
        return f"<Problem of {self._native.steps()} steps: {self._parts.motion}, {list(self._parts.sensors)}>"

    @property
    def times(self) -> NDArray[Any]:
        """The time of each step, increasing."""
        return dated(self._native.times(), self._origin)

    @property
    def sensors(self) -> tuple[Sensor, ...]:
        """As they were given."""
        return self._parts.sensors

    def smooth(self, **options: Unpack[Options]) -> Solution:
        """Solves it. Each reason not to trust the result is a `TrustWarning`."""
        with prepared(options) as (settings, show):
            try:
                solution = self._solution(self._native.smooth(settings, show))
            except Error as error:
                is_unguessed = self._parts.prior is None and self._parts.guess is None and "not finite" in str(error)
                error.args = (self._with_names(str(error)) + "; give a guess= at which it is" * is_unguessed,)
                raise
        for message in solution.warnings:
            warn(self._with_names(message), message.kind)
        return solution

    def _with_names(self, message: str) -> str:
        """Adds the name to the number of a component that is a constant or a bias, which the user never numbered."""
        motion, added = self._parts.motion, self._added()
        for number, name in enumerate(motion._tangent_names + added):
            if name in motion._constants or name in added:
                message = message.replace(f"component {number} ", f"component {number} ({name}) ")
        return message

    def _solution(self, found: _native.Solution) -> Solution:
        parts = self._parts
        return Solution(found, self._native, (parts.motion, parts.layout(), self._added()), self._origin, parts.zone())

    def _added(self) -> list[str]:
        """The names of the components after the motion's: the sensors' constants, and then their biases."""
        names = [name for name in self._parts.constants() if name not in self._parts.motion._constants]
        for number, sensor in enumerate(self.sensors):
            names += sensor._bias._names(number, self._native.biases(number), sensor._size) if sensor._bias else []
        return names

    def cross_check(self, **options: Unpack[Options]) -> CrossCheck:
        """Solves it by batch optimisation and by the Kalman and RTS recursions, which must agree."""
        with prepared(options) as (settings, _):
            return CrossCheck(*self._native.cross_check(settings))

    def least_squares(self, states: ArrayLike) -> LeastSquares:
        """The residual and its sparse Jacobian at `states`, such as a solution's mean. It needs SciPy."""
        from scipy.sparse import csr_array

        at = shaped(states, "states", (self._native.steps(), len(self._parts.motion.names + self._added())))
        cost, residual, (values, columns, starts), width = self._native.least_squares(at)
        rows = values, columns.astype(np.int64), starts.astype(np.int64)
        return LeastSquares(cost, residual, csr_array(rows, shape=(len(residual), width)))

    def simulate(self, seed: int | None = None) -> tuple[Floats, Problem]:
        """Draws a true state for each step, and returns those with this problem as it would then have been measured.

        Missing values stay missing. The first state is drawn from the prior, or else is the guess or zero.
        Named constants and biases are drawn from their own priors. A state that breaks a limit is drawn again.
        """
        parts, problem = self._parts, object.__new__(Problem)
        first = np.array([float(name == "qw") for name in parts.motion.names]) if parts.guess is None else parts.guess
        first = first if parts.prior is None else parts.prior._moments(parts.motion)[0]
        if parts.limits is not None and parts.prior is None:
            first = np.clip(first, parts.limits.lower[: len(first)], parts.limits.upper[: len(first)])
        truth, drawn = self._native.simulate(secrets.randbits(64) if seed is None else seed, first)
        sensors = tuple(sensor._with_values(values) for sensor, values in zip(parts.sensors, drawn, strict=True))
        problem.__setstate__(replace(parts, sensors=sensors))
        return truth, problem


def smooth(
    motion: Motion,
    *sensors: Sensor,
    prior: Prior | None = None,
    times: ArrayLike | None = None,
    guess: ArrayLike | None = None,
    lower: Bounds | None = None,
    upper: Bounds | None = None,
    inequalities: Iterable[Inequality | Function] = (),
    **options: Unpack[Options],
) -> Solution:
    """Makes a `Problem` and solves it. See `Options` for the further keywords."""
    problem = Problem(
        motion, *sensors, prior=prior, times=times, guess=guess, lower=lower, upper=upper, inequalities=inequalities
    )
    return problem.smooth(**options)
