"""Exceptions and warnings."""

import sys
import warnings


class Error(ValueError):
    """A model or its data were refused, or the problem could not be solved."""


class TraceError(TypeError):
    """A model's function did something that cannot be turned into a formula."""


class TrustWarning(UserWarning):
    """A reason not to trust a result. Those that a solution gives have a subclass for each kind."""

    kind = "other"


class NotConvergedWarning(TrustWarning):
    """The iteration ended before it converged."""

    kind = "not-converged"


class LargeResidualsWarning(TrustWarning):
    """The residuals are too large for the stated noise."""

    kind = "large-residuals"


class RivalMinimumWarning(TrustWarning):
    """Another trajectory fits nearly as well; see `Solution.rivals`."""

    kind = "rival-minimum"


class UnconfirmedMinimumWarning(TrustWarning):
    """Independent starts led to different trajectories, so a better one may have been missed."""

    kind = "unconfirmed-minimum"


class UndeterminedWarning(TrustWarning):
    """The measurements leave the state open, whatever its error bars say."""

    kind = "undetermined"


class RejectedRunWarning(TrustWarning):
    """A robust loss has rejected many measurements in a row."""

    kind = "rejected-run"


class CorrelatedResidualsWarning(TrustWarning):
    """A sensor's successive errors are alike."""

    kind = "correlated-residuals"


class BiasWarning(TrustWarning):
    """A sensor reads too high or too low on average."""

    kind = "bias"


class RepeatedMeasurementsWarning(TrustWarning):
    """A sensor's measurements repeat exactly."""

    kind = "repeated-measurements"


class InputGapsWarning(TrustWarning):
    """An input that drives the motion has dropped out."""

    kind = "input-gaps"


class BiasedConstantWarning(TrustWarning):
    """A constant, or a state that is nearly one, is far from its likeliest value."""

    kind = "biased-constant"


class SaturatedWarning(TrustWarning):
    """A sensor is flat near the estimate, so the error bars there are not to be trusted."""

    kind = "saturated"


class ExactMeasurementsWarning(TrustWarning):
    """Some of a noisy sensor's measurements have a standard deviation of zero."""

    kind = "exact-measurements"


class PoorApproximationWarning(TrustWarning):
    """A few samples have nearly all the importance weight."""

    kind = "poor-approximation"


_CATEGORIES = {category.kind: category for category in TrustWarning.__subclasses__()}


class Doubt(str):
    """A warning's text, with its `kind`."""

    kind: str

    @classmethod
    def of(cls, kind: str, text: str) -> "Doubt":
        doubt = cls(text)
        doubt.kind = kind
        return doubt


def warn(message: str, kind: str = TrustWarning.kind) -> None:
    """Warns at the line that called into this package."""
    level, frame = 2, sys._getframe(1)
    while frame.f_back is not None and frame.f_globals.get("__package__") == __package__:
        level, frame = level + 1, frame.f_back
    warnings.warn(message, _CATEGORIES.get(kind, TrustWarning), stacklevel=level)
