import jax
import numpy as np

from eegjax.training.placement import make_mesh, on_each_device


def test_no_empty_array_enters_the_devices_shares():
    """It would crash JAX 0.11's compiler, whether it is an argument or a constant."""
    constant = np.ones((0, 3), np.float32)

    def function(x, empty):
        assert (x.shape, empty.shape) == ((2,), (2, 0))
        return x + empty.sum(1) + (x[0] * constant).sum() + 1, 2 * empty

    inputs = np.arange(4, dtype=np.float32), np.ones((4, 0), np.float32)
    sharded = jax.jit(on_each_device(function, make_mesh(2)))
    (mapped,) = (each for each in sharded.trace(*inputs).jaxpr.eqns if each.primitive.name == "shard_map")
    assert [each.aval.shape for each in mapped.invars] == [(4,)]
    y, empty = sharded(*inputs)
    assert (y.tolist(), empty.shape) == ([1, 2, 3, 4], (4, 0))
