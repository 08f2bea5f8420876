"""Noise levels and clock offsets, by maximum likelihood."""

import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import NamedTuple, Unpack

from . import _native
from ._errors import Error, warn
from ._options import Options, prepared
from ._problem import Problem


@dataclass(frozen=True)
class NoiseFit:
    """The likeliest parameters, and how well the data fix them."""

    parameters: dict[str, float]
    #: Infinite for one that the data do not fix.
    relative_std: dict[str, float]
    log_likelihood: float
    converged: bool
    #: How many measurements under a robust loss were left out as wild.
    left_out: int


class OffsetFit(NamedTuple):
    """The likeliest offset. Its `std` is infinite if the likelihood has no peak."""

    offset: float
    std: float


def _natives(built: Problem | Iterable[Problem]) -> list[_native.Problem]:
    problems = list(built) if isinstance(built, Iterable) else [built]
    if not all(isinstance(problem, Problem) for problem in problems):
        raise TypeError("build must return a Problem, or a list of them")
    return [problem._native for problem in problems]


def fit_noise(
    build: Callable[..., Problem | Iterable[Problem]], initial: Mapping[str, float], **options: Unpack[Options]
) -> NoiseFit:
    """Finds the positive parameters that make the measurements likeliest.

    `build(**parameters)` makes the problem, or several that share the parameters. These may be variances, standard
    deviations or time constants, and their `initial` values may be a hundred times off.
    """
    names = list(initial.keys())
    for name in names:
        if not initial[name] > 0:
            raise Error(f"the initial {name} is {initial[name]}, but must be positive")

    def problems(values: list[float]) -> list[_native.Problem]:
        return _natives(build(**dict(zip(names, values, strict=True))))

    with prepared(options) as (settings, show):
        levels, log_likelihood, converged, left_out = _native.fit_noise(
            problems, [initial[name] for name in names], settings, show
        )
    if not converged:
        warn("the noise fit did not settle")
    for name, (_, std, verdict) in zip(names, levels, strict=True):
        if math.isinf(std):
            warn(f"the data do not fix {name}: {verdict}")
    parameters, stds = ({name: float(level[at]) for name, level in zip(names, levels, strict=True)} for at in (0, 1))
    return NoiseFit(parameters, stds, log_likelihood, converged, left_out)


def fit_offset(
    build: Callable[[float], Problem], low: float = -1.0, high: float = 1.0, **options: Unpack[Options]
) -> OffsetFit:
    """Finds the likeliest offset between `low` and `high`, such as an IMU's `clock_offset`.

    `build(offset)` makes the problem, whose steps must stay the same.
    """
    with prepared(options) as (settings, _):
        fit = OffsetFit(*_native.fit_offset(lambda values: _natives(build(values[0])), low, high, settings))
    if math.isinf(fit.std):
        warn(f"no offset from {low} to {high} stands out")
    return fit
