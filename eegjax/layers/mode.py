"""A `Mode` holds what a layer must know about a batch besides its signals."""

from flax import struct
from jaxtyping import Array, Bool, Float


@struct.dataclass
class Mode:
    """Tells each layer how to treat a batch. The default is evaluation.

    `mask` is False for trials that only pad a short batch. `targets` holds the true class probabilities, for losses
    that need them. With `adapt`, batch norms replace their stored statistics by the batch's. With `share`, they move
    them that far towards the batch's.
    """

    train: bool = struct.field(pytree_node=False, default=False)
    mask: Bool[Array, " batch"] | None = None
    targets: Float[Array, "batch class"] | None = None
    adapt: bool = struct.field(pytree_node=False, default=False)
    share: Float[Array, ""] | None = None


EVALUATE = Mode()
