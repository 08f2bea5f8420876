"""The solver's settings, and progress."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, Literal, TypedDict

from numpy.typing import ArrayLike

from ._arrays import floats, misfit

#: Gets the share that is done, if that is known, and some words.
Show = Callable[[float | None, str], object]


class Options(TypedDict, total=False):
    """The keywords of every call that solves. The defaults suit most problems.

    method: "auto", "ieks", "lm-ieks", "ls-ieks", "ipls", "lm-ipls" or "ls-ipls".
    backend: "auto", "cholesky", "sparse", "qr" or "rts".
    start: "auto", "first-pass", "dead-reckoning", or an array with a state for each step.
    paper: the settings of Lindqvist et al. (arXiv:2112.03969), by default with "lm-ipls".
    max_iterations: 100 by default.
    tolerance: in posterior standard deviations.
    sigma_points: "cubature", ("unscented", alpha, beta, kappa) or ("gauss-hermite", order).
    inner_iterations: the IPLS's steps on each of its cost functions.
    damping: Levenberg-Marquardt's first lambda, and its factor.
    line_search: "exact", or the Armijo-Wolfe constants (c1, c2).
    allow_undetermined: gives what the data leave open an infinite variance, in place of an error.
    covariances: False skips them, which saves time.
    parallel: whether one long track may use several threads.
    progress: True for a bar, or a function of the share that is done (or None) and some words.
    """

    method: Literal["auto", "ieks", "lm-ieks", "ls-ieks", "ipls", "lm-ipls", "ls-ipls"]
    backend: Literal["auto", "cholesky", "sparse", "qr", "rts"]
    start: Literal["auto", "first-pass", "dead-reckoning"] | ArrayLike
    paper: bool
    max_iterations: int
    tolerance: float
    sigma_points: Literal["cubature"] | tuple[str, float, float, float] | tuple[str, int]
    inner_iterations: int
    damping: tuple[float, float]
    line_search: Literal["exact"] | tuple[float, float]
    allow_undetermined: bool
    covariances: bool
    parallel: bool
    progress: bool | Show


def _draw_bar(share: float | None, words: str) -> None:
    bar = "" if share is None else f"[{'=' * round(30 * share):30}] {share:4.0%} "
    print(f"\r{bar + words:78.78}", end="", file=sys.stderr, flush=True)


@contextmanager
def prepared(options: Options) -> Iterator[tuple[dict[str, Any], Show | None]]:
    """The settings as the native half takes them, and what shows the progress."""
    settings: dict[str, Any] = dict(options)
    progress = settings.pop("progress", None)
    if not isinstance(settings.get("start", ""), str):
        settings["start"] = floats(settings["start"], "start")
        if settings["start"].ndim != 2:
            raise misfit("start", settings["start"].shape, "(K, n)")
    try:
        yield settings, progress if callable(progress) else _draw_bar if progress else None
    finally:
        if progress and not callable(progress):
            print(f"\r{'':78}\r", end="", file=sys.stderr, flush=True)
