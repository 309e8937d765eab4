"""The building blocks of all models. Signals are (batch, map, time), and every layer takes the batch's `Mode`."""

from eegjax.layers.linear import Conv, Dense
from eegjax.layers.mode import Mode
from eegjax.layers.norm import BatchNorm
from eegjax.layers.pointwise import Dropout, elu
from eegjax.layers.pooling import average_pool, max_pool
from eegjax.layers.stem import Stem

__all__ = ["BatchNorm", "Conv", "Dense", "Dropout", "Mode", "Stem", "average_pool", "elu", "max_pool"]
