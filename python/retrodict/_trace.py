"""Calls a model's function once with symbols, and keeps the record."""

import copy
from collections.abc import Callable, Container, Mapping
from contextlib import suppress
from dataclasses import dataclass
from types import CellType, FunctionType
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ._arrays import Floats, Times, floats, misfit
from ._errors import Error, warn
from ._symbols import UNTRACED, Operation, Tape, symbols
from ._unknowns import Constant, Layout

Function = Callable[..., Any]


def frozen(function: Function) -> Function:
    """With its outer variables as they are now, so that one made in a loop keeps its own."""
    if not isinstance(function, FunctionType):
        return function
    cells = list(function.__closure__ or ())
    for at, cell in enumerate(cells):
        with suppress(ValueError):  # The variable has no value yet.
            cells[at] = CellType(cell.cell_contents)
    twin = FunctionType(function.__code__, dict(function.__globals__), None, function.__defaults__, tuple(cells))
    twin.__kwdefaults__ = function.__kwdefaults__
    return twin


class Input:
    """A logged signal that a model reads at any time. Each value holds until the next, unless it is interpolated.

    `values` has a number or a row for each time, and NaN is a missing one. Beyond its ends it keeps the nearest value.
    """

    def __init__(self, times: ArrayLike, values: ArrayLike, *, interpolate: bool = False) -> None:
        self._times, self._values, self._interpolates = Times(times), floats(values, "values"), interpolate
        if self._values.shape[:1] != (len(self._times),):
            raise misfit("values", self._values.shape, f"({len(self._times)}, ...)")

    def __repr__(self) -> str:
        return f"<Input of shape {self._values.shape}>"

    def _misses(self, seconds: Floats, origin: np.datetime64 | None) -> bool:
        """Whether it changes, but wholly before or after `seconds`, as it does on another clock."""
        own = self._times.seconds(origin)
        return len(own) > 1 and len(seconds) > 0 and bool(own.max() < seconds.min() or seconds.max() < own.min())

    def _symbols(self, tape: Tape) -> Any:
        kind, columns = "interpolated" if self._interpolates else "held", _columns(self._values)
        kept = [(Times(self._times.values[~np.isnan(own)]), own[~np.isnan(own)]) for own in columns]
        return symbols([tape.record(kind, arrays=arrays) for arrays in kept], self._values.shape[1:])


Inputs = Mapping[str, Input | Constant | ArrayLike]


def _columns(values: Floats) -> list[Floats]:
    return [np.ascontiguousarray(column) for column in values.reshape(len(values), int(np.prod(values.shape[1:]))).T]


def constants_among(inputs: Inputs | None) -> dict[str, Constant]:
    """Those that are unknown."""
    return {name: own for name, own in (inputs or {}).items() if isinstance(own, Constant)}


def checked_inputs(inputs: Inputs | None) -> dict[str, Input | Floats]:
    """Those that are known, with each that is no `Input` as an array that has a first axis."""
    known = {name: own for name, own in (inputs or {}).items() if not isinstance(own, Constant)}
    checked = {name: own if isinstance(own, Input) else floats(own, name) for name, own in known.items()}
    for name, own in checked.items():
        if not isinstance(own, Input) and own.ndim == 0:
            raise Error(f"the input {name} is one number; write it into the function")
    return checked


def warn_of_other_clocks(inputs: Mapping[str, Input | Floats], seconds: Floats, origin: np.datetime64 | None) -> None:
    """Warns of each `Input` that has no time in common with the `seconds` at which it is read."""
    for name, own in inputs.items():
        if isinstance(own, Input) and own._misses(seconds, origin):
            warn(f"the times of the input {name} are all outside the problem's, so it is constant; check its clock")


def row_counts(inputs: Mapping[str, Input | Floats]) -> dict[str, tuple[int, ...]]:
    """The shape of each input that has a row for each step or measurement."""
    return {name: own.shape for name, own in inputs.items() if not isinstance(own, Input)}


@dataclass(frozen=True)
class Program:
    """Operations, and those of them that are the outputs."""

    operations: list[Operation]
    outputs: list[int]


class Trace:
    """The arguments of a model's functions, as symbols."""

    def __init__(self, layout: Layout, inputs: Mapping[str, Input | Floats], constants: Container[str]) -> None:
        self._tape = tape = Tape()
        self.whole = symbols([tape.record("state", number=float(i)) for i in range(layout.size)], (layout.size,))
        self.state = self.whole[layout.own]
        self.time, self.interval = tape.record("time"), tape.record("interval")
        self._inputs = {
            name: own._symbols(tape)
            if isinstance(own, Input)
            else symbols([tape.record("indexed", arrays=(column,)) for column in _columns(own)], own.shape[1:])
            for name, own in inputs.items()
        } | {name: self.whole[place] for name, place in layout.places if name in constants}

    def call(self, function: Function, shape: tuple[int, ...] | None, *arguments: object) -> list[object]:
        """Calls `function` with the state, `arguments` and the inputs, and returns its results one after another."""
        try:
            result = np.asarray(function(self.state.copy(), *arguments, **self._inputs), dtype=object)
        except Exception as error:
            if UNTRACED not in str(error):
                error.add_note(
                    f"The function was called with a state of {len(self.state)} symbols. Mend it, {UNTRACED}."
                )
            raise
        if shape is not None and result.shape not in (shape, (*shape, 1)) and not result.size == np.prod(shape) == 1:
            raise misfit("the function's result", result.shape, shape)
        return list(result.ravel())

    def measured(self, shape: tuple[int, ...]) -> Any:
        """The values of a measurement, which a log-density reads after the state."""
        places = range(len(self.whole), len(self.whole) + int(np.prod(shape)))
        return symbols([self._tape.record("state", number=float(i)) for i in places], shape)

    def program(self, outputs: list[object]) -> Program:
        """All that has been recorded."""
        return Program(self._tape.operations, [self._tape.place(output) for output in outputs])


class Callback:
    """Gives a function that is not traced the arguments that it would get in a trace."""

    _layout: Layout | None = None
    _own: list[int]
    _places: dict[str, int]
    _carry: float | None
    #: The shape of the measured values that follow the state, for a log-density.
    _measured: tuple[int, ...] | None = None

    def __init__(
        self,
        function: Function,
        takes_interval: bool,
        inputs: Mapping[str, Input | Floats],
        measured: tuple[int, ...] | None = None,
    ) -> None:
        self._function, self._takes_interval, self._measured = function, takes_interval, measured
        self._inputs = {name: own for name, own in inputs.items() if not isinstance(own, Input)}
        if len(self._inputs) < len(inputs):
            raise Error("a function with trace=False cannot take an Input; let it look the value up by t")

    def within(self, layout: Layout, constants: Container[str], carry: float | None = None) -> "Callback":
        """For a state with constants, of which it takes `constants`. A motion appends `carry` times each."""
        callback = copy.copy(self)
        if layout.places:
            callback._layout, callback._own, callback._carry = layout, layout.own, carry
            callback._places = {name: place for name, place in layout.places if name in constants}
        return callback

    def __call__(self, state: Floats, index: int, time: float, interval: float) -> Floats:
        arguments: tuple[Any, ...] = (time, interval) if self._takes_interval else (time,)
        if self._measured is not None:
            state, values = np.split(state, [-int(np.prod(self._measured))])
            arguments += (values if self._measured else values[0],)
        inputs = {name: own[min(index, len(own) - 1)] for name, own in self._inputs.items()}
        if self._layout is None:
            return floats(self._function(state, *arguments, **inputs), "the function's result")
        inputs |= {name: state[place] for name, place in self._places.items()}
        result = floats(self._function(state[self._own], *arguments, **inputs), "the function's result")
        return result if self._carry is None else np.append(result, self._carry * state[len(self._own) :])


class Recipe:
    """How to make a native model. Unlike that, it can be pickled, and may hold dates that have no origin yet."""

    __slots__ = ("_arguments", "_kind", "_made")

    def __init__(self, kind: str, *arguments: object) -> None:
        self._kind, self._arguments = kind, arguments
        self._made: tuple[np.datetime64 | None, Any] | None = None

    def __reduce__(self) -> tuple[type, tuple[object, ...]]:
        return Recipe, (self._kind, *self._arguments)

    def within(self, layout: Layout, constants: Container[str]) -> "Recipe":
        """That of a sensor which is not traced, for a state that may have named constants."""
        if not layout.places or self._kind not in ("called", "linear"):
            return self
        first: Any = self._arguments[0]
        if self._kind == "called":
            return Recipe("called", first.within(layout, constants), *self._arguments[1:])
        if first.shape[-1] != len(layout.own):
            raise misfit("matrix", first.shape, (*first.shape[:-1], len(layout.own)))
        matrices = np.zeros((*first.shape[:-1], layout.size))
        matrices[..., layout.own] = first
        return Recipe("linear", matrices, *self._arguments[1:])

    def make(self, factory: type, origin: np.datetime64 | None) -> Any:
        """The model, by the static method of `factory` that has this recipe's kind."""
        made = self._made
        if made is None or made[0] != origin:
            made = origin, getattr(factory, self._kind)(*(_resolved(part, origin, factory) for part in self._arguments))
            self._made = made
        return made[1]


def _resolved(part: object, origin: np.datetime64 | None, factory: type) -> object:
    if isinstance(part, list) and part and isinstance(part[0], Recipe):
        return [own.make(factory, origin) for own in part]
    if isinstance(part, Program):
        operations = [(*own[:3], [_resolved(array, origin, factory) for array in own[3]]) for own in part.operations]
        return operations, part.outputs
    return part.seconds(origin) if isinstance(part, Times) else part
