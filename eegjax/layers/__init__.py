"""These layers build all models. Signals are (batch, map, time), where a map is an electrode or a learned feature."""

from eegjax.layers.linear import Conv, Dense
from eegjax.layers.mode import Mode
from eegjax.layers.norm import BatchNorm
from eegjax.layers.pointwise import Dropout
from eegjax.layers.stem import Stem
from eegjax.ops.pointwise import elu
from eegjax.ops.pooling import average_pool, max_pool

__all__ = ["BatchNorm", "Conv", "Dense", "Dropout", "Mode", "Stem", "average_pool", "elu", "max_pool"]
