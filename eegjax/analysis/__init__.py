"""These functions show what a `Decoder` has learned, as arrays or data frames.

Each result holds all members: on an array's first axis, or by `subject`, `seed` and `fold` in a frame.
"""

from eegjax.analysis.attribution import importance
from eegjax.analysis.control_scores import controls
from eegjax.analysis.filters import frequency_responses, spatial_filters, spatial_patterns
from eegjax.analysis.internals import activation_shapes, activations, parameters
from eegjax.analysis.kam import alpha_accuracy, alpha_gradients, alphas
from eegjax.analysis.patterns import decision_patterns
from eegjax.analysis.power import band_power
from eegjax.analysis.scalp import scalp_map
from eegjax.analysis.transition_curves import transitions

__all__ = [
    "activation_shapes",
    "activations",
    "alpha_accuracy",
    "alpha_gradients",
    "alphas",
    "band_power",
    "controls",
    "decision_patterns",
    "frequency_responses",
    "importance",
    "parameters",
    "scalp_map",
    "spatial_filters",
    "spatial_patterns",
    "transitions",
]
