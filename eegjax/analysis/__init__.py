"""What a restored model has learned: functions of a `Decoder` and `Trials` that return arrays or data frames.

Every result holds all members of the decoder: as an array's first axis, or as `subject`, `seed` and `fold` in a frame.
"""

from eegjax.analysis.attribution import importance
from eegjax.analysis.blends import transitions
from eegjax.analysis.filters import frequency_responses, spatial_filters, spatial_patterns
from eegjax.analysis.internals import activation_shapes, activations, parameters
from eegjax.analysis.kam import alpha_accuracy, alpha_gradients, alphas
from eegjax.analysis.power import band_power
from eegjax.analysis.scalp import scalp_map

__all__ = [
    "activation_shapes",
    "activations",
    "alpha_accuracy",
    "alpha_gradients",
    "alphas",
    "band_power",
    "frequency_responses",
    "importance",
    "parameters",
    "scalp_map",
    "spatial_filters",
    "spatial_patterns",
    "transitions",
]
