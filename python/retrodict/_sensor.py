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
from ._arrays import MOST_STATES, Floats, Times, components, count, diagonal, floats, misfit, shaped
from ._errors import Error
from ._trace import Callback, Function, Inputs, Recipe, Trace, checked_inputs, constants_among, frozen, row_counts
from ._unknowns import Bias, Constant, Layout

#: A sensor whose function cannot be pickled, and which has met no motion yet, is traced for states up to this size.
_MOST_PICKLED_STATES = 32


class Noise(TypedDict, total=False):
    """The keywords that every sensor takes. It needs `std` or `cov`."""

    #: One number, one for each column, or an array with a row for each time.
    std: ArrayLike
    #: One matrix, or one for each time.
    cov: ArrayLike
    #: Huber's loss bounds an outlier's pull, and Cauchy's removes it.
    loss: Literal["squared", "huber", "cauchy"]
    #: Where the loss sets in, in standard deviations. Unlike the default, it does not grow with the columns.
    threshold: float
    #: An error that does not average out.
    bias: Bias


def _covariances(noise: Noise, length: int, size: int) -> Floats:
    if ("std" in noise) == ("cov" in noise):
        raise Error("give the sensor either std= or cov=")
    if "cov" in noise:
        return shaped(noise["cov"], "cov", (size, size), (length, size, size))
    std = shaped(noise["std"], "std", (), (size,), (length,), (length, 1), (length, size), (1, size))
    if std.shape == (size,) and size == length > 1:
        raise Error(
            f"std has shape {std.shape}, which may be for each column or for each time; "
            f"give it the shape (1, {size}) or ({length}, 1)"
        )
    if std.shape in ((), (size,), (1, size)):
        return diagonal(np.full(size, std.ravel()))
    return diagonal(np.broadcast_to(std.reshape(length, std.size // max(length, 1) or 1), (length, size)))


class Sensor:
    """Measurements, with the function `predict(x, t, **inputs)` that gives them from a state without noise.

    `values` has a number or a row for each of `times`, and NaN is a missing value. For `smooth_stack` it has the shape
    (tracks, times, columns). `angles` lists the columns that are angles in radians. Each of `inputs` is an `Input` or a
    `Constant`, or has a row for each time. `linear` declares a function that is not traced to be affine in the state.
    The class methods make ready-made sensors, which read the first components of the state.
    """

    #: Whether its model has something for each of its times.
    _has_rows = False
    _bias: Bias | None = None
    _constants: Mapping[str, Constant] = MappingProxyType({})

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
        self._hold(times, values, noise)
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
            callback = Callback(predict, False, self._inputs)
            self._recipes[None] = Recipe("called", callback, self._size, self._angles, linear and not self._constants)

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

    def _parts(self, layout: Layout, origin: np.datetime64 | None) -> tuple[Any, ...]:
        """As the native half takes them."""
        model = self._recipe(layout).make(_native.SensorModel, origin)
        bias = self._bias._parts() if self._bias else None
        return model, self._times.seconds(origin), self._values, self._noise, *self._loss, bias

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
            program = traced.program(traced.call(self._predict, (self._size,), traced.time))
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
        sensor = object.__new__(Sensor)
        sensor.__dict__ = copy.copy(self.__dict__) | {"_values": np.where(np.isnan(self._values), np.nan, values)}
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
