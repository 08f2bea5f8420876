"""Unknown constants and biases, which become components of the state."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ._arrays import floats, misfit, number
from ._errors import Error


@dataclass(frozen=True)
class Constant:
    """An unknown constant. Among the `inputs` of a motion or a sensor, it reaches the function under its name.

    Its prior has the mean `guess` and the standard deviation `std`. It is each track's own, unless it is `shared` by
    all that are smoothed or fitted together, or is `varying` between them about a shared mean.
    """

    guess: float
    std: float = math.inf
    shared: bool = field(default=False, kw_only=True)
    varying: bool = field(default=False, kw_only=True)

    def __post_init__(self) -> None:
        number(self.guess, "guess")
        if self.shared and self.varying:
            raise Error("a constant is either shared or varying, and not both")


class Bias:
    """An unknown error that is added to a sensor's values. `std` is one number, or one for each column.

    It drifts if it has a `time_constant`. Each column has its own, and so has each beacon of a ready-made sensor. `by`
    has a label for each time instead, and times with the same label have the same bias.
    """

    def __init__(self, std: ArrayLike, time_constant: float | None = None, *, by: ArrayLike | None = None) -> None:
        self._stds, self._time_constant = np.atleast_1d(floats(std, "the bias's std")), time_constant
        if self._stds.ndim != 1:
            raise misfit("the bias's std", self._stds.shape, (), "(columns,)")
        self._labels: list[Any] | None = None
        self._groups: list[int] | None = None
        if by is not None:
            labels, groups = np.unique(np.asarray(by).ravel(), return_inverse=True)
            self._labels, self._groups = labels.tolist(), groups.tolist()

    def __repr__(self) -> str:
        return f"Bias({self._stds.tolist()}, time_constant={self._time_constant})"

    def _parts(self) -> tuple[Any, ...]:
        """As the native half takes them."""
        return self._stds.tolist(), self._time_constant, self._groups

    def _names(self, sensor: int, count: int, columns: int) -> list[str]:
        """Those of its `count` components."""
        labels = self._labels or range(count // columns)
        sets = [f"_{label}" for label in labels] if self._labels or count > columns else [""]
        return [f"bias{sensor}{own}{f'_{i}' * (columns > 1)}" for own in sets for i in range(columns)]


@dataclass(frozen=True)
class Layout:
    """The `size` of a state, and the place of each named constant in it. A function's `x` is the rest."""

    size: int
    places: tuple[tuple[str, int], ...] = ()

    @classmethod
    def after(cls, size: int, constants: Mapping[str, Constant]) -> Layout:
        """With the constants after so many other components."""
        return cls(size + len(constants), tuple((name, size + at) for at, name in enumerate(constants)))

    @property
    def own(self) -> list[int]:
        """The places of the other components."""
        taken = {place for _, place in self.places}
        return [i for i in range(self.size) if i not in taken]
