"""Exceptions and warnings."""

import sys
import warnings


class Error(ValueError):
    """A model or its data were refused, or the problem could not be solved."""


class TraceError(TypeError):
    """A model's function did something that cannot be turned into a formula."""


class TrustWarning(UserWarning):
    """A reason not to trust a result."""


def warn(message: str) -> None:
    """Warns at the line that called into this package."""
    level, frame = 2, sys._getframe(1)
    while frame.f_back is not None and frame.f_globals.get("__package__") == __package__:
        level, frame = level + 1, frame.f_back
    warnings.warn(message, TrustWarning, stacklevel=level)
