"""How the state moves."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ._arrays import Floats, Times, components, count, floats, misfit, number, shaped
from ._errors import Error
from ._trace import Callback, Function, Input, Inputs, Recipe, Trace, checked_inputs, row_counts

_INERTIAL = "x y z vx vy vz {} bax bay baz bgx bgy bgz"


def _square(value: ArrayLike, name: str) -> Floats:
    """A matrix, which may be given as its diagonal."""
    array = floats(value, name)
    if array.ndim not in (1, 2) or array.shape != array.shape[:1] * array.ndim:
        raise misfit(name, array.shape, "(n,)", "(n, n)")
    count(len(array), "the state's size")
    return np.diag(array) if array.ndim == 1 else array


def _names(names: Sequence[str] | None, size: int) -> list[str]:
    if names is not None and (isinstance(names, str) or len(set(names)) != size or len(names) != size):
        raise Error(f"names is {names!r}, but must list {size} different names")
    return [f"x{i}" for i in range(size)] if names is None else list(names)


def _axes(dimensions: int, derivatives: int) -> list[str]:
    axes = "xyz"[:dimensions] if count(dimensions, "dimensions") <= 3 else [f"x{i}" for i in range(dimensions)]
    return [prefix + axis for prefix in ("", "v", "a")[: derivatives + 1] for axis in axes]


class Motion:
    """A motion model. Make one with a class method.

    Wherever there is a `noise`, it is a spectral density: the variance gained in a second.
    """

    def __init__(self, recipe: Recipe, names: list[str], per_step: dict[str, tuple[int, ...]] | None = None) -> None:
        self._recipe, self._per_step = recipe, per_step or {}
        #: Those of the state's components.
        self.names = names
        self._tangent_names = names
        #: Those of the position with which a ready-made state begins.
        self._dimensions: int | None = None
        #: Whether each step counts, however short it is.
        self._counts_steps = False
        self._inputs: dict[str, Input | Floats] = {}

    def __repr__(self) -> str:
        return f"<Motion of {', '.join(self.names)}>"

    def _in(self, dimensions: int) -> Motion:
        self._dimensions = dimensions
        return self

    def _reading(self, inputs: dict[str, Input | Floats]) -> Motion:
        self._inputs = inputs
        return self

    def _stepwise(self) -> Motion:
        self._counts_steps = True
        return self

    @classmethod
    def continuous(
        cls,
        rates: Function,
        noise: ArrayLike,
        *,
        angles: Iterable[int] = (),
        names: Sequence[str] | None = None,
        inputs: Inputs | None = None,
        tolerance: float = 1e-8,
        trace: bool = True,
        linear: bool = False,
    ) -> Motion:
        """The differential equation dx/dt = rates(x, t, **inputs) + white noise.

        `noise` has a density for each state, or is a matrix. `angles` lists the states that are angles in radians.
        Each of `inputs` is an `Input`. `tolerance` is the integrator's. `linear` declares rates that are not traced to
        be affine in the state; a trace shows that by itself.
        """
        density, given = _square(noise, "noise"), checked_inputs(inputs)
        size = len(density)
        if row_counts(given):
            raise Error("each input of a differential equation must be an Input, which has times")
        others = density, components(angles, size), tolerance
        if not trace:
            return cls(Recipe("called_continuous", Callback(rates, False, given), *others, linear), _names(names, size))
        traced = Trace(size, given)
        recipe = Recipe("continuous", traced.program(traced.call(rates, (size,), traced.time)), *others)
        return cls(recipe, _names(names, size))._reading(given)

    @classmethod
    def discrete(
        cls,
        step: Function,
        noise: ArrayLike | None = None,
        *,
        cov: ArrayLike | Function | None = None,
        size: int | None = None,
        angles: Iterable[int] = (),
        names: Sequence[str] | None = None,
        inputs: Inputs | None = None,
        trace: bool = True,
        linear: bool = False,
    ) -> Motion:
        """The next state is step(x, t, dt, **inputs) + N(0, Q).

        Q is `noise` times dt, or else `cov`: variances, a matrix, or a function with the arguments of `step`. Such a
        function is always traced, and needs the state's `size` or `names`. Each of `inputs` is an `Input`, or has a
        row for each step but the last. `linear` declares a step that is not traced to be affine in the state.
        """
        if (noise is None) == (cov is None):
            raise Error("give either noise= (spectral densities) or cov= (the covariance of one step)")
        matrix = None if cov is None or callable(cov) else _square(cov, "cov")
        matrix = matrix if noise is None else _square(noise, "noise")
        sizes = {len(own) for own in (matrix, names) if own is not None} | ({size} if size is not None else set())
        if len(sizes) != 1:
            raise Error(f"the state needs one size, from size=, names= or the noise, but has {sorted(sizes)}")
        size, given = count(sizes.pop(), "the state's size"), checked_inputs(inputs)
        traced = Trace(size, given)
        moment = traced.time, traced.interval
        outputs = traced.call(step, (size,), *moment) if trace else list(traced.state)
        if callable(cov):
            outputs += traced.call(cov, (size, size), *moment)
        elif matrix is not None:
            entries: list[Any] = matrix.ravel().tolist()
            outputs += [entry if noise is None or entry == 0 else entry * traced.interval for entry in entries]
        function = None if trace else Callback(step, True, given)
        recipe = Recipe("discrete", traced.program(outputs), size, components(angles, size), function, linear)
        return cls(recipe, _names(names, size), row_counts(given))._reading(given)._stepwise()

    @classmethod
    def linear(
        cls,
        transition: ArrayLike,
        cov: ArrayLike,
        *,
        offset: ArrayLike | None = None,
        names: Sequence[str] | None = None,
    ) -> Motion:
        """The next state is transition @ x + offset + N(0, cov), whatever the interval.

        Each may have a first axis with an entry for each step but the last.
        """
        parts = {"transition": floats(transition, "transition"), "cov": floats(cov, "cov")}
        size = count(parts["transition"].shape[-1] if parts["transition"].ndim else 1, "the state's size")
        parts["offset"] = np.zeros(size) if offset is None else floats(offset, "offset")
        per_step = {}
        for name, part in parts.items():
            shape = (size,) if name == "offset" else (size, size)
            if part.shape[1:] == shape and len(part):
                per_step[name] = part.shape
            elif part.shape != shape:
                raise misfit(name, part.shape, shape, f"(K - 1, {', '.join(map(str, shape))})")
        recipe = Recipe("linear", parts["transition"], parts["offset"], parts["cov"])
        return cls(recipe, _names(names, size), per_step)._stepwise()

    @classmethod
    def random_walk(cls, noise: float, *, dimensions: int = 2) -> Motion:
        """The state is a position."""
        return cls(Recipe("kinematic", 0, dimensions, number(noise, "noise")), _axes(dimensions, 0))._in(dimensions)

    @classmethod
    def constant_velocity(cls, noise: float, *, dimensions: int = 2) -> Motion:
        """The state is a position, and then its velocity."""
        return cls(Recipe("kinematic", 1, dimensions, number(noise, "noise")), _axes(dimensions, 1))._in(dimensions)

    @classmethod
    def constant_acceleration(cls, noise: float, *, dimensions: int = 2) -> Motion:
        """The state is a position, its velocity and its acceleration."""
        return cls(Recipe("kinematic", 2, dimensions, number(noise, "noise")), _axes(dimensions, 2))._in(dimensions)

    @classmethod
    def damped_velocity(cls, noise: float, time_constant: float, *, dimensions: int = 2) -> Motion:
        """Like constant velocity, but the velocity falls by a factor of e in `time_constant` seconds."""
        recipe = Recipe("damped_velocity", dimensions, number(noise, "noise"), time_constant)
        return cls(recipe, _axes(dimensions, 1))._in(dimensions)

    @classmethod
    def coordinated_turn(cls, noise: float, turn_noise: float) -> Motion:
        """The state is x, y, vx, vy and omega. A positive omega turns clockwise."""
        return cls(Recipe("coordinated_turn", number(noise, "noise"), turn_noise), [*_axes(2, 1), "omega"])._in(2)

    @classmethod
    def unicycle(
        cls,
        times: ArrayLike,
        odometry: ArrayLike,
        noise: float,
        turn_noise: float,
        *,
        along_arcs: bool = False,
        odometry_std: tuple[float, float] | None = None,
    ) -> Motion:
        """The state is x, y and heading. Each row of `odometry` is a speed and a turn rate, held until the next."""
        stamps = Times(times)
        rows = shaped(odometry, "odometry", (len(stamps), 2))
        return cls(
            Recipe("unicycle", stamps, rows, (noise, turn_noise), along_arcs, odometry_std), ["x", "y", "heading"]
        )._in(2)

    @classmethod
    def inertial(
        cls,
        times: ArrayLike,
        accelerometer: ArrayLike,
        gyroscope: ArrayLike,
        *,
        accelerometer_noise: float,
        gyroscope_noise: float,
        accelerometer_bias_walk: float = 1e-3,
        gyroscope_bias_walk: float = 2e-5,
        accelerometer_bias_std: float = 0.2,
        gyroscope_bias_std: float = 0.01,
        gravity: float = 9.80665,
        clock_offset: float = 0.0,
    ) -> Motion:
        """A body that carries an IMU, in a world with z up. It needs no prior and no start.

        The samples are in m/s² and rad/s, and the noise in those per √Hz, which is the root of a density. The state
        is a position, a velocity, a quaternion (w, x, y, z; from the body to the world) and both biases. In a
        covariance the quaternion has three components, about the world's axes.
        """
        stamps = Times(times)
        parts = (
            shaped(accelerometer, "accelerometer", (len(stamps), 3)),
            shaped(gyroscope, "gyroscope", (len(stamps), 3)),
        )
        samples = np.hstack(parts)
        is_whole = ~np.isnan(samples).any(axis=1)
        levels = accelerometer_noise, gyroscope_noise, accelerometer_bias_walk, gyroscope_bias_walk
        levels_and_stds = (*levels, accelerometer_bias_std, gyroscope_bias_std)
        recipe = Recipe(
            "inertial", Times(stamps.values[is_whole]), samples[is_whole], levels_and_stds, gravity, clock_offset
        )
        motion = cls(recipe, _INERTIAL.format("qw qx qy qz").split())
        motion._tangent_names = _INERTIAL.format("rx ry rz").split()
        return motion._in(3)
