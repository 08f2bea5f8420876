"""What was measured."""

from __future__ import annotations

import copy
import pickle
from collections.abc import Iterable, Mapping
from contextlib import suppress
from types import MappingProxyType
from typing import Any, Literal, TypedDict, Unpack

import numpy as np
from numpy.typing import ArrayLike

from . import _native
from ._arrays import MOST_STATES, Floats, Times, components, count, diagonal, floats, misfit, number, shaped
from ._errors import Error
from ._trace import Callback, Function, Inputs, Recipe, Trace, checked_inputs, constants_among, frozen, row_counts
from ._unknowns import Bias, Constant, Layout

#: A sensor whose function cannot be pickled, and which has met no motion yet, is traced for states up to this size.
_MOST_PICKLED_STATES = 32


class Noise(TypedDict, total=False):
    """The keywords that every sensor takes. It needs `std` or `cov`."""

    #: One number, one for each column, or an array with a row for each time. For `Sensor` itself, it may be a function
    #: with the arguments of `predict`.
    std: ArrayLike | Function
    #: One matrix, or one for each time.
    cov: ArrayLike
    #: Huber's loss bounds an outlier's pull, and Cauchy's removes it.
    loss: Literal["squared", "huber", "cauchy"]
    #: Where the loss sets in, in standard deviations. Unlike the default, it does not grow with the columns.
    threshold: float
    #: An error that does not average out.
    bias: Bias


class Reading(TypedDict, total=False):
    """The keywords of the function that a sensor with a density takes, which are as for `Sensor`."""

    inputs: Inputs | None
    trace: bool
    linear: bool


class _MeanAndStd:
    """Two functions as one, whose result is each column's mean and then each one's standard deviation."""

    def __init__(self, mean: Function, std: Function, columns: int) -> None:
        self._functions, self._columns = {"predict": frozen(mean), "std": frozen(std)}, columns

    def __call__(self, x: Any, t: Any, **inputs: Any) -> list[Any]:
        found: list[Any] = []
        for name, function in self._functions.items():
            own = np.asarray(function(x.copy(), t, **inputs), dtype=object)
            if own.size != self._columns and (name, own.size) != ("std", 1):
                raise misfit(f"the result of {name}", own.shape, (self._columns,))
            found += list(np.broadcast_to(own.ravel(), self._columns))
        return found


def _by_entry(value: ArrayLike, name: str, length: int, size: int) -> Floats:
    """One number, or one for each column of each time."""
    array = shaped(value, name, (), (size,), (length,), (length, 1), (length, size), (1, size))
    if array.shape == (size,) and size == length > 1:
        raise Error(
            f"{name} has shape {array.shape}, which may be for each column or for each time; "
            f"give it the shape (1, {size}) or ({length}, 1)"
        )
    is_by_column = array.shape in ((), (size,), (1, size))
    return (
        array.ravel() if is_by_column else np.broadcast_to(array.reshape(length, -1 if length else 1), (length, size))
    )


def _covariances(noise: Noise, length: int, size: int) -> Floats:
    if ("std" in noise) == ("cov" in noise):
        raise Error("give the sensor either std= or cov=")
    if "cov" in noise:
        return shaped(noise["cov"], "cov", (size, size), (length, size, size))
    if callable(noise["std"]):
        raise Error("std can be a function only in Sensor(predict, times, values, std=...)")
    std = _by_entry(noise["std"], "std", length, size)
    return diagonal(np.full(size, std) if std.ndim == 1 else std)


class Sensor:
    """Measurements, with the function `predict(x, t, **inputs)` that gives them from a state without noise.

    `values` has a number or a row for each of `times`, and NaN is a missing value. For `smooth_stack` it has the shape
    (tracks, times, columns). `angles` lists the columns that are angles in radians. Each of `inputs` is an `Input` or a
    `Constant`, or has a row for each time. `linear` declares a function that is not traced to be affine in the state.
    The class methods make ready-made sensors, which read the first components of the state, and sensors whose noise is
    not Gaussian. A parameter of those is one number, or one for each column, or has a row for each time.
    """

    #: Whether its model has something for each of its times.
    _has_rows = False
    _bias: Bias | None = None
    _constants: Mapping[str, Constant] = MappingProxyType({})
    #: The name of its density and that one's parameters, unless it is Gaussian.
    _density: tuple[str, list[Floats]] | None = None
    #: The shape of the values that a log-density reads.
    _measured: tuple[int, ...] | None = None

    def __init__(
        self,
        predict: Function,
        times: ArrayLike,
        values: ArrayLike,
        *,
        angles: Iterable[int] = (),
        inputs: Inputs | None = None,
        trace: bool = True,
        linear: bool = False,
        **noise: Unpack[Noise],
    ) -> None:
        std = noise.get("std")
        self._hold(times, values, {**noise, "std": 1.0} if callable(std) else noise)
        if callable(std) and callable(predict):
            predict, self._density = _MeanAndStd(predict, std, self._size), ("state-noise", [])
        self._read(predict, angles, inputs, trace, linear)

    def _read(
        self,
        predict: Function,
        angles: Iterable[int] = (),
        inputs: Inputs | None = None,
        trace: bool = True,
        linear: bool = False,
    ) -> None:
        self._inputs, self._angles = checked_inputs(inputs), components(angles, self._size)
        self._constants = constants_among(inputs)
        for name, shape in row_counts(self._inputs).items():
            if shape[0] != len(self._times):
                raise misfit(name, shape, (len(self._times), *shape[1:]))
            self._has_rows = True
        if not callable(predict):
            raise TypeError("predict must be a function; for a matrix, use Sensor.linear")
        if trace:
            self._predict: Function | None = frozen(predict)
        else:
            callback, is_linear = Callback(predict, False, self._inputs, self._measured), linear and not self._constants
            self._recipes[None] = Recipe("called", callback, self._outputs(), self._angles, is_linear)

    def _outputs(self) -> int:
        """How many numbers its function gives."""
        return {"own": 1, "state-noise": 2 * self._size}.get(self._density[0] if self._density else "", self._size)

    def _hold(self, times: ArrayLike, values: ArrayLike, noise: Noise, rotations: int = 0) -> None:
        self._times, array = Times(times), floats(values, "values")
        length, array = len(self._times), array[:, None] if array.ndim == 1 else array
        if array.ndim not in (2, 3) or array.shape[-2] != length:
            needed = (length,), f"({length}, columns)", f"for smooth_stack (tracks, {length}, columns)"
            raise misfit(f"for {length} times, values", np.shape(values), *needed)
        if unknown := noise.keys() - Noise.__optional_keys__:
            raise TypeError(f"a sensor has no keyword {unknown.pop()!r}")
        self._values, self._size = array, count(array.shape[-1], "the number of columns")
        self._noise = _covariances(noise, length, self._size - rotations)
        if self._noise.ndim == 3:
            self._mend_unused_noise()
        self._loss = noise.get("loss", "squared"), noise.get("threshold")
        if self._loss[0] not in ("squared", "huber", "cauchy"):
            raise Error(f"loss is {self._loss[0]!r}, but must be 'squared', 'huber' or 'cauchy'")
        self._predict, self._inputs, self._bias = None, {}, noise.get("bias")
        if not isinstance(self._bias, Bias | None):
            raise TypeError("bias must be a Bias, such as Bias(3, time_constant=30)")
        #: The fewest and the most dimensions that a ready-made motion may have.
        self._dimensions = 1, MOST_STATES
        #: By the size of the state, or by its layout if that has constants, or under None for any.
        self._recipes: dict[Layout | int | None, Recipe] = {}

    def _mend_unused_noise(self) -> None:
        """The variance of a value that is missing may be missing too."""
        is_missing = np.asarray(np.isnan(self._values).reshape(-1, *self._values.shape[-2:]).all(axis=0))
        rows, columns = np.nonzero(is_missing[:, : self._noise.shape[-1]] & np.isnan(self._noise.diagonal(0, 1, 2)))
        self._noise[rows, columns, :] = self._noise[rows, :, columns] = 0.0
        self._noise[rows, columns, columns] = 1.0
        self._noise = self._noise if len(self._noise) else np.eye(self._noise.shape[-1])

    @property
    def times(self) -> Any:
        """As they were given."""
        return self._times.values.copy()

    @property
    def values(self) -> Floats:
        """With a row for each time."""
        return self._values.copy()

    def __repr__(self) -> str:
        return f"<Sensor with values of shape {self._values.shape}>"

    def _parts(self, layout: Layout, origin: np.datetime64 | None, length: int | None = None) -> tuple[Any, ...]:
        """As the native half takes them. The parameters are for so many times, if not for its own."""
        density, shape = self._density, (len(self._times) if length is None else length, self._size)
        if density is not None:
            density = (
                density[0],
                [(own if own.size == 1 else np.broadcast_to(own, shape)).flatten() for own in density[1]],
            )
        model = self._recipe(layout).make(_native.SensorModel, origin)
        bias = self._bias._parts() if self._bias else None
        return model, self._times.seconds(origin), self._values, self._noise, *self._loss, bias, density

    def _recipe(self, layout: Layout) -> Recipe:
        key, general = layout if layout.places else layout.size, self._recipes.get(None)
        for name in self._constants.keys() - dict(layout.places):
            raise Error(f"the problem has no constant {name}")
        if general is not None:
            return general.within(layout, self._constants)
        if key not in self._recipes:
            if self._predict is None:
                raise Error(f"this sensor was pickled without its function, and not for a state of {layout.size}")
            traced = Trace(layout, self._inputs, self._constants)
            values = () if self._measured is None else (traced.measured(self._measured),)
            program = traced.program(traced.call(self._predict, (self._outputs(),), traced.time, *values))
            self._recipes[key] = Recipe("traced", program, self._angles)
        return self._recipes[key]

    def __getstate__(self) -> dict[str, Any]:
        """A lambda cannot be pickled, but its traces can."""
        try:
            pickle.dumps(self._predict)
        except (pickle.PicklingError, AttributeError, TypeError):
            for size in () if self._recipes else range(1, _MOST_PICKLED_STATES + 1):
                with suppress(Exception):
                    self._recipe(Layout(size))
            return self.__dict__ | {"_predict": None}
        return self.__dict__

    def _with_values(self, values: Floats) -> Sensor:
        sensor, is_missing = object.__new__(Sensor), np.isnan(self._values)
        if self._values.shape[-1] == 2 * self._size:  # An interval is missing only if both its ends are.
            is_missing = is_missing & np.roll(is_missing, self._size, axis=-1)
        sensor.__dict__ = copy.copy(self.__dict__) | {"_values": np.where(is_missing, np.nan, values)}
        return sensor

    @classmethod
    def _ready_made(
        cls, times: ArrayLike, values: ArrayLike, noise: Noise, size: int | None = None, rotations: int = 0
    ) -> Sensor:
        sensor = object.__new__(cls)
        sensor._hold(times, values, noise, rotations)
        if size is not None and sensor._size != size:
            raise misfit("values", np.shape(values), (len(sensor._times), size))
        return sensor

    def _made_by(self, kind: str, *arguments: object) -> Sensor:
        self._recipes[None] = Recipe(kind, *arguments)
        return self

    @classmethod
    def position(
        cls, times: ArrayLike, values: ArrayLike, *, lever_arm: ArrayLike | None = None, **noise: Unpack[Noise]
    ) -> Sensor:
        """The first components of the state. On an inertial body, `lever_arm` is where, in the IMU's axes."""
        arm = None if lever_arm is None else shaped(lever_arm, "lever_arm", (3,)).tolist()
        sensor = cls._ready_made(times, values, noise, None if arm is None else 3)
        sensor._dimensions = sensor._size, MOST_STATES
        return sensor._made_by("position", sensor._size, arm)

    @classmethod
    def velocity(cls, times: ArrayLike, values: ArrayLike, **noise: Unpack[Noise]) -> Sensor:
        """The velocity of a state that begins with a position of as many components."""
        sensor = cls._ready_made(times, values, noise)
        sensor._dimensions = sensor._size, sensor._size
        return sensor._made_by("velocity", sensor._size)

    @classmethod
    def linear(
        cls,
        matrix: ArrayLike,
        times: ArrayLike,
        values: ArrayLike,
        *,
        offset: ArrayLike | None = None,
        angles: Iterable[int] = (),
        **noise: Unpack[Noise],
    ) -> Sensor:
        """matrix @ x + offset. Each may have a first axis with an entry for each time."""
        sensor, matrices = cls._ready_made(times, values, noise), floats(matrix, "matrix")
        length, size, states = max(len(sensor._times), 1), sensor._size, matrices.shape[-1] if matrices.size > 1 else 1
        if matrices.shape not in ((size, states), (length, size, states)):
            raise misfit("matrix", matrices.shape, f"({size}, n)", f"({length}, {size}, n)")
        offsets = np.zeros(size) if offset is None else shaped(offset, "offset", (size,), (length, size))
        sensor._has_rows = matrices.ndim == 3 or offsets.ndim == 2
        return sensor._made_by("linear", matrices, offsets, components(angles, size))

    def _to_beacon(self, at: ArrayLike, has_range: bool, has_bearing: bool, heading: int | None) -> Sensor:
        points = shaped(at, "at", *(shape for size in (1, 2, 3) for shape in ((size,), (len(self._times), size))))
        self._dimensions, self._has_rows = (points.shape[-1], MOST_STATES), points.ndim == 2
        return self._made_by("beacon", points, has_range, has_bearing, heading)

    @classmethod
    def range(cls, times: ArrayLike, values: ArrayLike, *, at: ArrayLike, **noise: Unpack[Noise]) -> Sensor:
        """The distance to a beacon. `at` is one point, or has a row for each time."""
        return cls._ready_made(times, values, noise, 1)._to_beacon(at, True, False, None)

    @classmethod
    def bearing(
        cls, times: ArrayLike, values: ArrayLike, *, at: ArrayLike, heading: int | None = None, **noise: Unpack[Noise]
    ) -> Sensor:
        """The direction from a station `at` a point, in radians counter-clockwise from the x axis.

        If `heading` numbers a component of the state, it is the direction to a landmark, measured from that heading.
        """
        return cls._ready_made(times, values, noise, 1)._to_beacon(at, False, True, heading)

    @classmethod
    def range_bearing(
        cls, times: ArrayLike, values: ArrayLike, *, at: ArrayLike, heading: int | None = None, **noise: Unpack[Noise]
    ) -> Sensor:
        """A range and then a bearing, as for those sensors."""
        return cls._ready_made(times, values, noise, 2)._to_beacon(at, True, True, heading)

    @classmethod
    def attitude(cls, times: ArrayLike, values: ArrayLike, **noise: Unpack[Noise]) -> Sensor:
        """An inertial body's quaternion (w, x, y, z). Its noise has three components, about the world's axes."""
        return cls._ready_made(times, values, noise, 4, rotations=1)._made_by("attitude")

    @classmethod
    def magnetometer(cls, times: ArrayLike, values: ArrayLike, *, field: ArrayLike, **noise: Unpack[Noise]) -> Sensor:
        """The world's `field`, in an inertial body's axes."""
        return cls._ready_made(times, values, noise, 3)._made_by("magnetometer", shaped(field, "field", (3,)).tolist())

    def _of_density(
        self, name: str, function: Function, reading: Reading, angles: Iterable[int] = (), **parameters: ArrayLike
    ) -> Sensor:
        if unknown := reading.keys() - Reading.__optional_keys__:
            raise TypeError(f"this kind of sensor has no keyword {unknown.pop()!r}")
        length, given = len(self._times), []
        for key, value in parameters.items():
            own = _by_entry(value, key, length, self._size)
            self._has_rows |= own.ndim == 2
            given.append(own)
        self._density = name, given
        self._read(function, angles, **reading)
        return self

    @classmethod
    def poisson(cls, mean: Function, times: ArrayLike, counts: ArrayLike, **reading: Unpack[Reading]) -> Sensor:
        """Counts whose mean is `mean(x, t, **inputs)`, such as `np.exp(x[0])`."""
        return cls._ready_made(times, counts, {"std": 1.0})._of_density("poisson", mean, reading)

    @classmethod
    def binomial(
        cls, probability: Function, times: ArrayLike, counts: ArrayLike, trials: ArrayLike, **reading: Unpack[Reading]
    ) -> Sensor:
        """The successes in so many `trials`, each of which has the chance `probability(x, t, **inputs)`."""
        return cls._ready_made(times, counts, {"std": 1.0})._of_density("binomial", probability, reading, trials=trials)

    @classmethod
    def negative_binomial(
        cls, mean: Function, times: ArrayLike, counts: ArrayLike, dispersion: ArrayLike, **reading: Unpack[Reading]
    ) -> Sensor:
        """Counts that vary more than Poisson's: their variance is mean + mean² / dispersion."""
        sensor = cls._ready_made(times, counts, {"std": 1.0})
        return sensor._of_density("negative-binomial", mean, reading, dispersion=dispersion)

    @classmethod
    def gamma(
        cls, mean: Function, times: ArrayLike, values: ArrayLike, shape: ArrayLike, **reading: Unpack[Reading]
    ) -> Sensor:
        """Positive values whose variance is mean² / shape."""
        return cls._ready_made(times, values, {"std": 1.0})._of_density("gamma", mean, reading, shape=shape)

    @classmethod
    def _additive(cls, times: ArrayLike, values: ArrayLike, std: ArrayLike, bias: Bias | None) -> Sensor:
        return cls._ready_made(times, values, {"std": std} if bias is None else {"std": std, "bias": bias})

    @classmethod
    def student_t(
        cls,
        predict: Function,
        times: ArrayLike,
        values: ArrayLike,
        *,
        std: ArrayLike,
        dof: float,
        angles: Iterable[int] = (),
        bias: Bias | None = None,
        **reading: Unpack[Reading],
    ) -> Sensor:
        """Errors that are `std` times Student's t with `dof` degrees of freedom."""
        sensor = cls._additive(times, values, std, bias)
        return sensor._of_density("student-t", predict, reading, angles, dof=number(dof, "dof"))

    @classmethod
    def censored(
        cls,
        predict: Function,
        times: ArrayLike,
        values: ArrayLike,
        *,
        std: ArrayLike,
        lower: ArrayLike = -np.inf,
        upper: ArrayLike = np.inf,
        bias: Bias | None = None,
        **reading: Unpack[Reading],
    ) -> Sensor:
        """Gaussian values within detection limits. One at or beyond a limit says only that it was beyond it."""
        sensor = cls._additive(times, values, std, bias)
        return sensor._of_density("censored", predict, reading, lower=lower, upper=upper)

    @classmethod
    def interval(
        cls,
        predict: Function,
        times: ArrayLike,
        lower: ArrayLike,
        upper: ArrayLike,
        *,
        std: ArrayLike,
        bias: Bias | None = None,
        **reading: Unpack[Reading],
    ) -> Sensor:
        """Gaussian values that are known only to lie between two ends. An end that is infinite or NaN is open.

        Its `values` are each column's lower end, and then each one's upper end.
        """
        low, high = floats(lower, "lower"), floats(upper, "upper")
        if low.shape != high.shape:
            raise misfit("upper", high.shape, low.shape)
        sensor = cls._additive(times, np.where(np.isnan(low), high, low), std, bias)
        ends = np.where(low == -np.inf, np.nan, low), np.where(high == np.inf, np.nan, high)
        sensor._values = np.concatenate([own.reshape(sensor._values.shape) for own in ends], axis=-1)
        return sensor._of_density("interval", predict, reading)

    @classmethod
    def density(cls, log_density: Function, times: ArrayLike, values: ArrayLike, **reading: Unpack[Reading]) -> Sensor:
        """Any density. `log_density(x, t, y, **inputs)` gives one number, for the entry or the row `y` of `values`."""
        sensor = cls._ready_made(times, values, {"std": 1.0})
        sensor._measured = () if np.ndim(values) == 1 else (sensor._size,)
        return sensor._of_density("own", log_density, reading)
