"""Many tracks in one call, on all cores."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any, Unpack

import numpy as np
from numpy.typing import ArrayLike, NDArray

from . import _native
from ._arrays import Floats, dated
from ._errors import Doubt, Error, warn
from ._limits import Bounds, Inequality
from ._motion import Motion
from ._options import Options, prepared
from ._problem import Parts, Prior, Problem
from ._sensor import Sensor
from ._solution import Solution
from ._trace import Function


def _warn_once(messages: Mapping[int, str], count: int, finding: str, kind: str = "other") -> None:
    for track, message in list(messages.items())[:1]:
        warn(f"{len(messages)} of {count} tracks {finding}; the first is track {track}: {message}", kind)


def _warn_by_kind(doubts: Mapping[int, list[Doubt]], count: int) -> None:
    for kind in dict.fromkeys(doubt.kind for own in doubts.values() for doubt in own):
        alike = {track: doubt for track, own in doubts.items() for doubt in reversed(own) if doubt.kind == kind}
        _warn_once(alike, count, "have warnings", kind)


def smooth_many(problems: Iterable[Problem], **options: Unpack[Options]) -> list[Solution | Error]:
    """Solves problems of any kind. One that fails gives its `Error` in place of a solution, and a warning."""
    given = list(problems)
    if not all(isinstance(problem, Problem) for problem in given):
        raise TypeError("smooth_many takes a list of Problem")
    with prepared(options) as (settings, show):
        found = _native.smooth_many([problem._native for problem in given], settings, show)
    results = [
        own if isinstance(own, Error) else problem._solution(own) for problem, own in zip(given, found, strict=True)
    ]
    _warn_once(
        {at: str(own) for at, own in enumerate(results) if isinstance(own, Error)}, len(given), "could not be solved"
    )
    _warn_by_kind({at: own.warnings for at, own in enumerate(results) if isinstance(own, Solution)}, len(given))
    return results


@dataclass(frozen=True, repr=False, eq=False)
class Stack:
    """The solutions of B tracks of K steps and n components. One that could not be solved is NaN."""

    #: (K,)
    times: NDArray[Any]
    #: (B, K, n)
    mean: Floats
    #: (B, K, n, n). It is NaN with `covariances=False`.
    covariance: Floats
    #: (B,)
    log_likelihood: Floats
    #: By track, for those that have any.
    warnings: dict[int, list[Doubt]]
    errors: dict[int, str]

    @property
    def std(self) -> Floats:
        """(B, K, n)"""
        return np.sqrt(self.covariance.diagonal(0, 2, 3))

    def __repr__(self) -> str:
        return f"<Stack of shape {self.mean.shape}: {len(self.errors)} failed, {len(self.warnings)} with warnings>"


def smooth_stack(
    motion: Motion,
    *sensors: Sensor,
    prior: Prior | None = None,
    times: ArrayLike | None = None,
    guess: ArrayLike | None = None,
    lower: Bounds | None = None,
    upper: Bounds | None = None,
    inequalities: Iterable[Inequality | Function] = (),
    **options: Unpack[Options],
) -> Stack:
    """Like `smooth`, for tracks that share all but their values, which have the shape (tracks, times, columns).

    Each track may have its own gaps. This spares the cost of a `Problem` for each.
    """
    parts = Parts.of(motion, sensors, prior, times, guess).within(lower, upper, inequalities)
    shapes, origin = [sensor._values.shape for sensor in sensors], parts.origin()
    if not shapes or any(len(shape) != 3 or shape[0] != shapes[0][0] or not shape[0] for shape in shapes):
        raise Error(f"the sensors' values have the shapes {shapes}, but each needs (tracks, times, columns)")
    with prepared(options) as (settings, show):
        seconds, mean, covariance, likelihoods, notes = _native.smooth_stack(
            parts.native(origin), shapes[0][0], settings, show
        )
    parts.check_steps(seconds, origin)
    if not covariance.size:
        covariance = np.broadcast_to(np.nan, (*mean.shape[:2], *covariance.shape[2:]))
    stack = Stack(dated(seconds, origin), mean, covariance, likelihoods, {}, {})
    for track, kind, message in notes:
        if kind is None:
            stack.errors[track] = message
        else:
            stack.warnings.setdefault(track, []).append(Doubt.of(kind, message))
    _warn_once(stack.errors, len(mean), "could not be solved")
    _warn_by_kind(stack.warnings, len(mean))
    return stack
