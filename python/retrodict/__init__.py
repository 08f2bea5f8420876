"""Recovers a whole trajectory, with its uncertainty, from a noisy log.

Describe a `Motion` and one or more `Sensor`, and call `smooth`. `smooth_table` needs no model for positions.
"""

from ._errors import (
    BiasedConstantWarning,
    BiasWarning,
    CorrelatedResidualsWarning,
    Error,
    ExactMeasurementsWarning,
    InputGapsWarning,
    LargeResidualsWarning,
    NotConvergedWarning,
    PoorApproximationWarning,
    RejectedRunWarning,
    RepeatedMeasurementsWarning,
    RivalMinimumWarning,
    SaturatedWarning,
    TraceError,
    TrustWarning,
    UnconfirmedMinimumWarning,
    UndeterminedWarning,
)
from ._fitting import Fit, NoiseFit, OffsetFit, Parameter, fit, fit_constants, fit_noise, fit_offset
from ._limits import Inequality
from ._many import Stack, smooth_many, smooth_stack
from ._motion import Motion
from ._native import VERSION as __version__
from ._options import Options
from ._posterior import Filtered, Prediction, PredictionErrors, Rival, WeightedSamples
from ._problem import CrossCheck, LeastSquares, Prior, Problem, smooth
from ._sensor import Sensor
from ._solution import Solution
from ._symbols import interp2
from ._table import smooth_table
from ._trace import Input
from ._unknowns import Bias, Constant

__all__ = [
    "Bias",
    "BiasWarning",
    "BiasedConstantWarning",
    "Constant",
    "CorrelatedResidualsWarning",
    "CrossCheck",
    "Error",
    "ExactMeasurementsWarning",
    "Filtered",
    "Fit",
    "Inequality",
    "Input",
    "InputGapsWarning",
    "LargeResidualsWarning",
    "LeastSquares",
    "Motion",
    "NoiseFit",
    "NotConvergedWarning",
    "OffsetFit",
    "Options",
    "Parameter",
    "PoorApproximationWarning",
    "Prediction",
    "PredictionErrors",
    "Prior",
    "Problem",
    "RejectedRunWarning",
    "RepeatedMeasurementsWarning",
    "Rival",
    "RivalMinimumWarning",
    "SaturatedWarning",
    "Sensor",
    "Solution",
    "Stack",
    "TraceError",
    "TrustWarning",
    "UnconfirmedMinimumWarning",
    "UndeterminedWarning",
    "WeightedSamples",
    "__version__",
    "fit",
    "fit_constants",
    "fit_noise",
    "fit_offset",
    "interp2",
    "smooth",
    "smooth_many",
    "smooth_stack",
    "smooth_table",
]
