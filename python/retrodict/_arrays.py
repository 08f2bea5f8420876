"""Turns what users pass into arrays of known shape."""

import operator
from collections.abc import Iterable
from datetime import date, timedelta, tzinfo
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ._errors import Error

Floats = NDArray[np.float64]
MOST_STATES = 2000


def floats(value: ArrayLike | None, name: str) -> Floats:
    """A copy in which whatever is masked or missing is NaN."""
    if type(value) is np.ndarray and value.dtype.kind in "fiub":
        return np.array(value, dtype=np.float64, order="C")
    try:
        array = np.asanyarray(value)
        if value is None or array.dtype.kind not in "fiubO":
            raise TypeError("it is None" if value is None else f"its dtype is {array.dtype}")
        if array.dtype.kind == "O" and hasattr(value, "isna"):
            array = np.where(np.asarray(value.isna()), np.nan, array)
        return np.array(np.ma.filled(array.astype(np.float64), np.nan), order="C")
    except (TypeError, ValueError, OverflowError) as error:
        raise Error(f"{name} must be an array of real numbers: {error}") from error


def misfit(name: str, found: tuple[int, ...], *needed: object) -> Error:
    """The error for a wrong shape."""
    return Error(f"{name} has shape {found}, but {' or '.join(map(str, needed))} is needed")


def shaped(value: ArrayLike | None, name: str, *shapes: tuple[int, ...]) -> Floats:
    """An array of one of `shapes`."""
    array = floats(value, name)
    if array.shape not in shapes:
        raise misfit(name, array.shape, *shapes)
    return array


def diagonal(stds: Floats) -> Floats:
    """Covariances from the last axis. The sign is kept, so that a negative deviation is refused."""
    size = stds.shape[-1]
    matrices = np.zeros((*stds.shape[:-1], size * size))
    matrices[..., :: size + 1] = stds * np.abs(stds)
    return matrices.reshape((*stds.shape, size))


def number(value: float, name: str) -> float:
    """One number, and not one for each axis."""
    return value if type(value) is float else float(shaped(value, name, ()))


def count(value: int, name: str) -> int:
    """A number of components."""
    if not 1 <= operator.index(value) <= MOST_STATES:
        raise Error(f"{name} is {value}, but must be from 1 to {MOST_STATES}")
    return operator.index(value)


def components(indices: Iterable[int], size: int) -> list[int]:
    """Numbers of components, of which a negative one counts from the end."""
    given = list(indices)
    if any(isinstance(index, bool | np.bool_) or not -size <= operator.index(index) < size for index in given):
        raise Error(f"angles is {given}, but must list numbers of components below {size}")
    return [operator.index(index) % size for index in given]


class Times:
    """Times in seconds, or dates. Dates are kept to the nanosecond until their origin is known."""

    __slots__ = ("is_dated", "values", "zone")

    def __init__(self, times: ArrayLike, name: str = "times") -> None:
        self.zone: tzinfo | None = getattr(getattr(times, "dtype", None), "tz", None)
        if self.zone is not None:
            times = np.asarray(times, dtype="datetime64[ns]")
        array = np.asanyarray(times)
        if array.ndim != 1:
            raise misfit(name, array.shape, "(K,)")
        if array.dtype.kind == "O" and len(array) and isinstance(array[0], date | timedelta):
            self.zone = getattr(array[0], "tzinfo", None)
            array = np.array([_without_zone(item) for item in array])
        self.is_dated: bool = array.dtype.kind == "M"
        if array.dtype.kind in "Mm" and (np.isnat(array).any() or np.ma.is_masked(array)):
            raise Error(f"{name} has a missing time; leave that row out")
        self.values: NDArray[Any]
        if self.is_dated:
            if len(array) and not np.datetime64("1678") < array.min() <= array.max() < np.datetime64("2262"):
                raise Error(f"{name} has dates outside the years 1678 to 2261; give them as numbers")
            self.values = array.astype("datetime64[ns]")
        else:
            self.values = floats(array / np.timedelta64(1, "s") if array.dtype.kind == "m" else array, name)

    def __len__(self) -> int:
        return len(self.values)

    def seconds(self, origin: np.datetime64 | None) -> Floats:
        """Since `origin`, which dates must have and numbers must not."""
        if self.is_dated != (origin is not None) and len(self):
            raise Error("some times are dates and some are numbers; give all in the same way")
        if origin is None or not len(self):
            return self.values if len(self) else np.zeros(0)
        return np.asarray((self.values - origin) / np.timedelta64(1, "s"), dtype=np.float64)


def _without_zone(item: Any) -> np.datetime64 | np.timedelta64:
    if hasattr(item, "to_numpy"):
        converted: np.datetime64 | np.timedelta64 = item.to_numpy()
        return converted
    if isinstance(item, timedelta):
        return np.timedelta64(item)
    offset = item.utcoffset() if hasattr(item, "utcoffset") else None
    plain: date = item if offset is None else item.replace(tzinfo=None) - offset
    return np.datetime64(plain)


def dated(seconds: Floats, origin: np.datetime64 | None) -> NDArray[Any]:
    """The inverse of `Times.seconds`."""
    return seconds if origin is None else origin + np.round(seconds * 1e9).astype("timedelta64[ns]")
