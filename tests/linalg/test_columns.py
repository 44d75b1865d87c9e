"""The passes over column-major blocks against NumPy, at sizes that leave tiles, vectors and groups incomplete."""

import numpy as np
import pytest

from femgrass.linalg.blocks import combine, local_products
from femgrass.linalg.kernels.columns import linear_combination, local_product, sum_of_squares

pytestmark = [
    pytest.mark.usefixtures("processor"),
    pytest.mark.parametrize(("rows", "left", "right"), [(5, 1, 3), (1000, 17, 16), (20_011, 22, 57)]),
]


def blocks(rows, *widths):
    rng = np.random.default_rng(0)
    return [rng.standard_normal((width, rows + 3)).T[1:-2] for width in widths]


def test_the_product_of_two_blocks_is_numpys(rows, left, right):
    X, Y = blocks(rows, left, right)
    np.testing.assert_allclose(local_product(X, Y), X.T @ Y, atol=1e-10)


def test_a_combination_may_overwrite_one_of_its_blocks(rows, left, right):
    (X, Y, U), (C,), (D,) = blocks(rows, left, right, right), blocks(left, right), blocks(right, right)
    expected = X @ C + Y @ D - 2 * U
    linear_combination([(X, C), (U, -2), (Y, D)], out=Y)
    np.testing.assert_allclose(Y, expected, atol=1e-12)


@pytest.mark.parametrize("factor", [1, 1j])
def test_column_major_blocks_of_any_size_and_kind_give_numpys_results(rows, left, right, factor):
    (X, Y), (C,) = blocks(rows, left, right), blocks(left, right)
    np.testing.assert_allclose(combine((Y, 1), (X, factor * C)), Y + factor * X @ C, atol=1e-12)
    np.testing.assert_allclose(local_products([(X, factor * Y)])[0], factor * X.T @ Y, atol=1e-10)


def test_the_sum_of_squares_is_numpys(rows, left, right):
    for X in blocks(rows, left, right):
        np.testing.assert_allclose(sum_of_squares(X, 2), 2 * (X**2).sum(axis=1), rtol=1e-13)
