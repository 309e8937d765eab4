"""What a layer must know about a batch besides its signals."""

from flax import struct
from jaxtyping import Array, Bool, Float


@struct.dataclass
class Mode:
    """Handed down to every layer. The default is evaluation.

    `mask` is False for the trials that only pad a short batch. `targets` holds the class probabilities to be
    learned, for the few models whose loss needs them. `adapt` is evaluation in which batch norms take the batch's
    statistics, and keep them in place of the tracked ones. With `share`, they move the tracked ones that far towards
    the batch's, and then use those.
    """

    train: bool = struct.field(pytree_node=False, default=False)
    mask: Bool[Array, " batch"] | None = None
    targets: Float[Array, "batch class"] | None = None
    adapt: bool = struct.field(pytree_node=False, default=False)
    share: Float[Array, ""] | None = None


EVALUATE = Mode()
