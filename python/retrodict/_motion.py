"""How the state moves."""

from __future__ import annotations

import copy
from collections.abc import Iterable, Mapping, Sequence
from types import MappingProxyType
from typing import Any, Literal, Unpack

import numpy as np
from numpy.typing import ArrayLike

from ._arrays import Floats, Times, components, count, floats, misfit, number, shaped
from ._errors import Error
from ._sensor import Noise, Sensor
from ._trace import Callback, Function, Input, Inputs, Recipe, Trace, checked_inputs, constants_among, row_counts
from ._unknowns import Constant, Layout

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

    #: Those among its components.
    _constants: Mapping[str, Constant] = MappingProxyType({})
    #: Where each motion of a stack begins.
    _firsts: tuple[int, ...] = (0,)
    #: Each loss on its noise, with any degrees of freedom, and its components as a covariance counts them.
    _losses: tuple[tuple[str, float | None, list[int]], ...] = ()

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

    def _reading(self, inputs: dict[str, Input | Floats], constants: dict[str, Constant]) -> Motion:
        for name in constants.keys() & self.names:
            raise Error(f"{name} is the name of both a component and a constant")
        self._inputs, self._constants = inputs, constants
        self.names = self._tangent_names = [*self.names, *constants]
        return self

    def _layout(self) -> Layout:
        return Layout(len(self.names), tuple((name, self.names.index(name)) for name in self._constants))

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
        Each of `inputs` is an `Input` or a `Constant`. `tolerance` is the integrator's. `linear` declares rates that
        are not traced to be affine in the state; a trace shows that by itself.
        """
        density, given = _square(noise, "noise"), checked_inputs(inputs)
        size = len(density)
        if row_counts(given):
            raise Error("each input of a differential equation must be an Input, which has times")
        constants = constants_among(inputs)
        layout = Layout.after(size, constants)
        others = np.pad(density, (0, len(constants))), components(angles, size), tolerance
        if trace:
            traced = Trace(layout, given, constants)
            outputs = traced.call(rates, (size,), traced.time) + [0.0] * len(constants)
            recipe = Recipe("continuous", traced.program(outputs), *others)
        else:
            callback = Callback(rates, False, given).within(layout, constants, carry=0.0)
            recipe = Recipe("called_continuous", callback, *others, linear and not constants)
        return cls(recipe, _names(names, size))._reading(given, constants)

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
        function is always traced, and needs the state's `size` or `names`. Each of `inputs` is an `Input` or a
        `Constant`, or has a row for each step but the last. `linear` declares a step that is not traced to be affine in
        the state.
        """
        if (noise is None) == (cov is None):
            raise Error("give either noise= (spectral densities) or cov= (the covariance of one step)")
        matrix = None if cov is None or callable(cov) else _square(cov, "cov")
        matrix = matrix if noise is None else _square(noise, "noise")
        sizes = {len(own) for own in (matrix, names) if own is not None} | ({size} if size is not None else set())
        if len(sizes) != 1:
            raise Error(f"the state needs one size, from size=, names= or the noise, but has {sorted(sizes)}")
        size, given = count(sizes.pop(), "the state's size"), checked_inputs(inputs)
        constants = constants_among(inputs)
        layout = Layout.after(size, constants)
        traced, whole = Trace(layout, given, constants), np.zeros((layout.size, layout.size), object)
        moment = traced.time, traced.interval
        outputs = (traced.call(step, (size,), *moment) if trace else list(traced.state)) + list(traced.whole[size:])
        entries: list[Any] = []
        if callable(cov):
            entries = traced.call(cov, (size, size), *moment)
        elif matrix is not None:
            scale: Any = traced.interval
            entries = [own if noise is None or own == 0 else own * scale for own in matrix.ravel().tolist()]
        for at, entry in enumerate(entries):
            whole[divmod(at, size)] = entry
        function = None if trace else Callback(step, True, given).within(layout, constants, carry=1.0)
        program, wrapping = traced.program(outputs + list(whole.ravel())), components(angles, size)
        recipe = Recipe("discrete", program, layout.size, wrapping, function, linear and not constants)
        return cls(recipe, _names(names, size), row_counts(given))._reading(given, constants)._stepwise()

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
    def stacked(cls, *motions: Motion) -> Motion:
        """Independent motions side by side. The state is theirs, in turn. A name that is taken gains a `_2`."""
        if not motions or not all(isinstance(own, Motion) for own in motions):
            raise TypeError("a stack takes one or more Motion, each as an argument of its own")
        stack, constants = cls(Recipe("stacked", [own._recipe for own in motions]), []), dict[str, Constant]()
        stack._tangent_names, stack._firsts, stack._dimensions = [], (), motions[0]._dimensions
        for own in motions:
            for name in own._constants.keys() & stack.names:
                raise Error(f"the name of the constant {name} is taken by an earlier motion of the stack")
            marks = ("", *(f"_{number}" for number in range(2, len(stack.names) + 3)))
            mark = next(mark for mark in marks if not {name + mark for name in own.names} & set(stack.names))
            before = len(stack._tangent_names)
            stack._losses += tuple((loss, dof, [before + i for i in on]) for loss, dof, on in own._losses)
            stack._firsts += tuple(len(stack.names) + first for first in own._firsts)
            for whole, part in (stack.names, own.names), (stack._tangent_names, own._tangent_names):
                whole += [name if name in own._constants else name + mark for name in part]
            constants |= own._constants
            stack._inputs |= own._inputs
            stack._per_step |= {name + mark: shape for name, shape in own._per_step.items()}
            stack._counts_steps |= own._counts_steps
        stack._constants = constants
        return stack

    @classmethod
    def switching(
        cls,
        *regimes: Motion,
        stay: float | None = None,
        transitions: ArrayLike | None = None,
        known: ArrayLike | None = None,
    ) -> Motion:
        """A motion that is in one of several regimes at a time, as in a tracker's interacting models.

        The regimes are motions of the same state, and count from zero. `stay` is the probability that one lasts from
        one time with measurements to the next, 0.95 by default. In its place, row i of `transitions` has those of going
        from regime i to each. The solution has the likeliest `regimes`, unless those of each step are `known`.
        """
        if not regimes or not all(isinstance(own, Motion) for own in regimes):
            raise TypeError("switching takes one or more Motion, each as an argument of its own")
        if stay is not None and transitions is not None:
            raise Error("give either stay= or transitions=")
        motion, size = copy.copy(regimes[0]), len(regimes)
        for place, own in enumerate(regimes):
            if own._layout() != motion._layout():
                raise Error(f"regime {place} has the state {own.names}, but regime 0 has {motion.names}")
            if own._constants != motion._constants:
                raise Error(f"the constants of regime {place} have other guesses or priors than those of regime 0")
            if own._losses:
                raise Error("a motion that switches can have no loss; add a regime with more noise instead")
            motion._inputs = motion._inputs | own._inputs
            motion._per_step = motion._per_step | {
                f"{name} of regime {place}": it for name, it in own._per_step.items()
            }
            motion._counts_steps |= own._counts_steps
        matrix = None if transitions is None else shaped(transitions, "transitions", (size, size))
        sequence = None if known is None else floats(known, "known")
        if sequence is not None and (sequence.ndim != 1 or not np.isin(sequence, range(size)).all()):
            raise Error(f"known must have a whole number from 0 to {size - 1} for each step")
        steps = None if sequence is None else sequence.astype(int).tolist()
        motion._recipe = Recipe("switching", [own._recipe for own in regimes], stay, matrix, steps)
        return motion

    def with_loss(
        self,
        loss: Literal["student-t", "absolute"],
        *,
        on: Iterable[str | int] | str | int | None = None,
        dof: float | None = None,
    ) -> Motion:
        """This motion with heavy tails in the noise of the components that `on` names or numbers, or else of all.

        Student's t, with `dof` degrees of freedom, allows rare jumps of any size. The absolute value makes a component
        piecewise constant. The standard deviation of a step's noise becomes the scale of either.
        """
        if loss not in ("student-t", "absolute"):
            raise Error(f"a motion's loss is {loss!r}, but must be 'student-t' or 'absolute'")
        if dof is not None and loss != "student-t":
            raise Error("dof is for the loss 'student-t' alone")
        names, motion = self._tangent_names, copy.copy(self)
        chosen = names if on is None else on if isinstance(on, Iterable) and not isinstance(on, str) else [on]
        places = [names.index(own) if isinstance(own, str) and own in names else own for own in chosen]
        if not all(isinstance(own, int | np.integer) and -len(names) <= own < len(names) for own in places):
            raise Error(f"on is {on!r}, but must name or number some of {names}")
        motion._losses += ((loss, dof, [int(own) % len(names) for own in places]),)
        return motion

    def sum(self, times: ArrayLike, values: ArrayLike, **noise: Unpack[Noise]) -> Sensor:
        """A sensor of the sum of each stacked motion's first component, as a series is of its trend and its season."""
        return Sensor.linear([[float(i in self._firsts) for i in self._layout().own]], times, values, **noise)

    @classmethod
    def drift(cls, std: ArrayLike, time_constant: float) -> Motion:
        """Gauss-Markov values that wander about zero, each with one `std`, and forget in `time_constant`."""
        stds = np.atleast_1d(floats(std, "std"))
        names = [f"drift{i}" for i in range(count(len(stds), "the state's size"))] if stds.size != 1 else ["drift"]
        return cls(Recipe("drift", shaped(stds, "std", (len(names),)), time_constant), names)

    @classmethod
    def trend(cls, noise: float, slope_noise: float) -> Motion:
        """The state is a level and its slope, which both wander."""
        return cls(Recipe("trend", number(noise, "noise"), slope_noise), ["level", "slope"])

    @classmethod
    def cycle(cls, period: float, noise: float, time_constant: float | None = None) -> Motion:
        """A sine wave whose amplitude and phase wander, and which dies away if it has a `time_constant`."""
        return cls(Recipe("cycle", period, number(noise, "noise"), time_constant), ["cycle", "cycle_ahead"])

    @classmethod
    def season(cls, length: int, noise: float) -> Motion:
        """An effect for each of the `length` steps in a period. `noise` is the variance that each new effect gains.

        The state is the present effect, and then the earlier ones. The times must be evenly spaced, apart from gaps.
        """
        names = ["season", *(f"season_lag{lag}" for lag in range(1, count(length - 1, "length - 1")))]
        return cls(Recipe("season", length, number(noise, "noise")), names)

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
