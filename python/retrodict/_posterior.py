"""What a solution works out of its posterior on request."""

from __future__ import annotations

from dataclasses import dataclass, field
from statistics import NormalDist
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ._arrays import Floats, number
from ._errors import Error


@dataclass(frozen=True)
class _Spread:
    #: With a matrix for each row. A rotation has three components in it.
    covariance: Floats = field(repr=False)

    @property
    def std(self) -> Floats:
        """The roots of the covariances' diagonals."""
        return np.sqrt(self.covariance.diagonal(0, 1, 2))


@dataclass(frozen=True)
class Filtered(_Spread):
    """The state at each of K steps, given only the measurements up to it. What those leave open has infinite `std`."""

    #: (K, n)
    mean: Floats


@dataclass(frozen=True)
class PredictionErrors(_Spread):
    """One sensor's measurements less what other measurements predict of them, with a row for each of its times.

    An entry is NaN where the value is missing, or where the others say nothing of it.
    """

    #: Measured less predicted.
    values: Floats
    #: `values / std`, which is standard normal if the model is right.
    studentized: Floats


@dataclass(frozen=True)
class Prediction(_Spread):
    """What a sensor would read, with a row for each of `times`."""

    mean: Floats
    times: NDArray[Any]

    def interval(self, probability: float = 0.95) -> tuple[Floats, Floats]:
        """The lower and the upper bounds. An angle's are not wrapped; a rotation's are of the turn from its mean."""
        if not 0 < number(probability, "probability") < 1:
            raise Error(f"probability is {probability}, but must be between 0 and 1")
        reach = -NormalDist().inv_cdf((1 - probability) / 2) * self.std
        centre = self.mean if self.mean.shape == reach.shape else 0.0
        return centre - reach, centre + reach


@dataclass(frozen=True)
class WeightedSamples(_Spread):
    """Trajectories with importance weights. `mean`, `covariance` and `std` are the posterior's, by those weights."""

    #: (K, n)
    mean: Floats
    #: (count, K, n)
    samples: Floats = field(repr=False)
    #: (count,). They add up to one.
    weights: Floats = field(repr=False)
    #: How many independent draws from the true posterior they are worth.
    effective_size: float
    #: Whether that is too few to trust the moments.
    is_poor: bool


@dataclass(frozen=True, eq=False)
class Rival:
    """Another trajectory that explains the data nearly as well as a solution, over some of its steps."""

    #: Where the two differ, so that `solution.mean[rival.steps]` has the shape of `rival.mean`.
    steps: slice
    #: The natural logarithm of the odds in favour of the solution. It is zero for a tie.
    log_odds: float
    mean: Floats = field(repr=False)
