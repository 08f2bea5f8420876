"""Noise levels, clock offsets and any other parameters, by maximum likelihood."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple, Unpack

from . import _native
from ._arrays import Floats, number
from ._errors import Error, warn
from ._options import Options, prepared
from ._problem import Problem

Build = Callable[..., Problem | Iterable[Problem]]


@dataclass(frozen=True)
class Parameter:
    """A number for `fit` to find, from this first `value` on. It stays from `low` to `high`, or else is `fixed`."""

    value: float
    low: float = -math.inf
    high: float = math.inf
    fixed: bool = field(default=False, kw_only=True)
    is_positive: bool = field(default=False, kw_only=True)

    @classmethod
    def positive(cls, value: float, low: float = 0.0, high: float = math.inf, *, fixed: bool = False) -> Parameter:
        """A noise level, a time constant or any other scale. Its first value may be a hundred times off."""
        return cls(value, low, high, fixed=fixed, is_positive=True)


@dataclass(frozen=True)
class Fit:
    """The likeliest parameters, and how well the data fix them."""

    #: As `build` takes them.
    parameters: dict[str, float]
    #: Those that the problems share, and the `_spread` of each that varies.
    constants: dict[str, float]
    #: Of both. It is zero for one that is fixed, and infinite for one that the data leave open.
    std: dict[str, float]
    #: In the order of `std`.
    covariance: Floats = field(repr=False)
    log_likelihood: float
    converged: bool
    #: How many measurements under a robust loss were left out as wild.
    left_out: int


@dataclass(frozen=True)
class NoiseFit:
    """The likeliest positive parameters, and how well the data fix them."""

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


def fit(build: Build, parameters: Mapping[str, float | Parameter], **options: Unpack[Options]) -> Fit:
    """Finds the parameters that make the measurements likeliest, and their covariance.

    `build(**parameters)` makes the problem, or several that share the parameters. A plain number is the first value of
    a `Parameter` of either sign. Any constants that the problems share are fitted too.
    """
    return _fit(build, parameters, options, "fit")


def _fit(build: Build, parameters: Mapping[str, float | Parameter], options: Options, what: str) -> Fit:
    if not isinstance(parameters, Mapping):
        raise TypeError("the parameters must be a dict from each name to its first value, or to a Parameter")
    given = {name: own if isinstance(own, Parameter) else Parameter(own) for name, own in parameters.items()}
    parts = [(name, number(p.value, name), p.low, p.high, p.is_positive, p.fixed) for name, p in given.items()]

    def problems(values: list[float]) -> list[_native.Problem]:
        return _natives(build(**dict(zip(given, values, strict=True))))

    with prepared(options) as (settings, show):
        found, covariance, log_likelihood, converged, left_out = _native.fit(problems, parts, settings, show)
    if not converged:
        warn(f"the {what} did not settle")
    for name, _, doubt in found:
        if doubt is not None:
            warn(f"the data do not fix {name}: {doubt}")
    own, shared = ({name: value for name, value, _ in part} for part in (found[: len(given)], found[len(given) :]))
    stds = {name: math.sqrt(variance) for (name, *_), variance in zip(found, covariance.diagonal(), strict=True)}
    return Fit(own, shared, stds, covariance, log_likelihood, converged, left_out)


def fit_constants(problems: Iterable[Problem], **options: Unpack[Options]) -> Fit:
    """Fits the constants that are shared or varying. `smooth_many` does so too, before it solves each problem."""
    given = list(problems)
    return fit(lambda: given, {}, **options)


def fit_noise(build: Build, initial: Mapping[str, float], **options: Unpack[Options]) -> NoiseFit:
    """Like `fit`, for parameters that are all positive.

    These may be variances, standard deviations or time constants. Their `initial` values may be a hundred times off.
    """
    names = list(initial.keys())
    for name in names:
        if isinstance(initial[name], Parameter):
            raise TypeError("fit_noise takes plain numbers; for a Parameter, use fit")
        if not initial[name] > 0:
            raise Error(f"the initial {name} is {initial[name]}, but must be positive")
    found = _fit(build, {name: Parameter.positive(initial[name]) for name in names}, options, "noise fit")
    shares = {name: found.std[name] / value for name, value in found.parameters.items()}
    return NoiseFit(found.parameters, shares, found.log_likelihood, found.converged, found.left_out)


def fit_offset(
    build: Callable[[float], Problem], low: float = -1.0, high: float = 1.0, **options: Unpack[Options]
) -> OffsetFit:
    """Finds the likeliest offset between `low` and `high`, such as an IMU's `clock_offset`.

    `build(offset)` makes the problem, whose steps must stay the same.
    """
    with prepared(options) as (settings, _):
        found = OffsetFit(*_native.fit_offset(lambda values: _natives(build(values[0])), low, high, settings))
    if math.isinf(found.std):
        warn(f"no offset from {low} to {high} stands out")
    return found
