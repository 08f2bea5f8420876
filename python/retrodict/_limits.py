"""Bounds on the state, and inequalities."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from . import _native
from ._arrays import Floats, number, shaped
from ._errors import Error
from ._trace import Function, Inputs, Recipe, Trace, checked_inputs, constants_among, frozen, row_counts
from ._unknowns import Constant, Layout

#: One number for all components, or one for each, or some by their names.
Bounds = ArrayLike | Mapping[str, float]


class Inequality:
    """`holds(x, t, **inputs)` returns a comparison, or a list of them, that is to be true at every step.

    Each of `inputs` is an `Input`, or a `Constant` of the problem's, or has a row for each step.
    """

    def __init__(self, holds: Function, *, inputs: Inputs | None = None) -> None:
        if not callable(holds):
            raise TypeError("an inequality is a function, such as lambda x, t: np.hypot(x[2], x[3]) <= 30")
        self._holds, self._inputs, self._constants = frozen(holds), checked_inputs(inputs), constants_among(inputs)

    def _recipe(self, layout: Layout, constants: Mapping[str, Constant]) -> Recipe:
        for name in (name for name, own in self._constants.items() if constants.get(name) != own):
            raise Error(f"an inequality reads the constant {name}, which no motion or sensor of the problem has")
        traced = Trace(layout, self._inputs, self._constants)
        return Recipe("margins", traced.program(traced.call(self._holds, None, traced.time)))


def _bounds(given: Bounds | None, side: str, names: list[str], layout: Layout) -> Floats:
    """For every component, with the constants."""
    open_end = -np.inf if side == "lower" else np.inf
    bounds = np.full(layout.size, open_end)
    if isinstance(given, Mapping):
        for name, bound in given.items():
            if name not in names:
                raise Error(f"{side} names {name!r}, which is not among {names}")
            bounds[names.index(name)] = open_end if bound is None else number(bound, f"{side}[{name!r}]")
    elif given is not None:
        given = [open_end if own is None else own for own in given] if isinstance(given, list | tuple) else given
        bounds[layout.own] = shaped(given, side, (), (len(layout.own),))
    return bounds


@dataclass(frozen=True)
class Limits:
    """Those of one problem."""

    lower: Floats
    upper: Floats
    inequalities: list[Recipe]
    #: The shape of each input that has a row for each step.
    per_step: dict[str, tuple[int, ...]]

    @classmethod
    def of(
        cls,
        bounds: tuple[Bounds | None, Bounds | None],
        inequalities: Iterable[Inequality | Function] | Inequality | Function,
        state: tuple[list[str], Layout, Mapping[str, Constant]],
    ) -> Limits:
        """For a state with these names, layout and constants."""
        names, layout, constants = state
        listed = inequalities if isinstance(inequalities, Iterable) else [inequalities]
        given = [own if isinstance(own, Inequality) else Inequality(own) for own in listed]
        return cls(
            _bounds(bounds[0], "lower", names, layout),
            _bounds(bounds[1], "upper", names, layout),
            [own._recipe(layout, constants) for own in given],
            {name: shape for own in given for name, shape in row_counts(own._inputs).items()},
        )

    def native(self, origin: np.datetime64 | None) -> tuple[Any, ...]:
        """As the native half takes them."""
        return self.lower, self.upper, [own.make(_native.SensorModel, origin) for own in self.inequalities]
