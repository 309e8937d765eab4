"""The tests' own check of shape annotations, which conftest.py installs."""

from functools import cache
from typing import NamedTuple

import numpy as np
import pytest
from jaxtyping import Array, Float, Int

from eegjax.ops.norm import affine
from tests.shapes import WrongShape, checked


def test_a_wrong_shape_is_caught_in_the_package_though_it_broadcasts():
    x, per_map = np.ones((2, 3, 5)), np.ones(3)
    assert affine(x, per_map, per_map, per_map).shape == x.shape
    with pytest.raises(WrongShape, match=r"eegjax\.ops\.norm\.affine: gain"):
        affine(x, per_map, np.ones(1), per_map)


class Labelled(NamedTuple):
    x: Float[np.ndarray, "trial time"]
    y: Int[np.ndarray, " trial"] | None


@pytest.mark.parametrize("wrong", [np.zeros(3, int), np.zeros(2, float), [0, 1]])
def test_the_fields_of_a_record_are_checked(wrong):
    @checked
    def count(parts: list[Labelled]) -> int:
        return len(parts)

    x = np.ones((2, 5))
    assert count([Labelled(x, np.zeros(2, int)), Labelled(x[:1], None)]) == 2
    with pytest.raises(WrongShape, match="parts"):
        count([Labelled(x, wrong)])


def test_results_are_checked():
    @cache
    @checked
    def pair(first: int, second: int) -> tuple[Float[Array, " n"], Float[Array, " n"]]:
        return np.ones(first), np.ones(second)

    assert pair(2, 2) is pair(2, 2)
    with pytest.raises(WrongShape, match="return"):
        pair(2, 3)
