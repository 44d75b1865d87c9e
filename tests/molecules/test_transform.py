"""The compiled transforms against einsum."""

import numpy as np
import pytest

from femgrass.molecules.space.transform import Transform


@pytest.mark.parametrize("count", [1, 5])
@pytest.mark.parametrize("shapes", [[(3, 2), (1, 1), (2, 5)], [(41, 27), (32, 16), (29, 35)]])
def test_values_and_loads_are_the_products_with_each_axis(shapes, count):
    rng = np.random.default_rng(0)
    modes, weights = [rng.normal(size=shape) for shape in shapes], [rng.random(points) for points, _ in shapes]
    transform = Transform(modes, weights, lambda *shape: np.full(shape, np.nan))
    c, V = rng.normal(size=(count, *transform.shape)), rng.normal(size=transform.grid)
    f = np.einsum("pi,qj,rk,nijk->npqr", *modes, c, optimize=True)
    np.testing.assert_allclose(transform.values(c.reshape(count, -1)), f.reshape(count, -1), atol=1e-10)
    for potential, weighted in ((None, f), (V.ravel(), V * f)):
        loads = np.einsum("pi,qj,rk,npqr->nijk", *modes, np.einsum("p,q,r->pqr", *weights) * weighted, optimize=True)
        np.testing.assert_allclose(transform.load(f.reshape(count, -1), potential), loads.reshape(count, -1), atol=1e-7)


def test_a_field_of_another_size_is_refused():
    transform = Transform([np.ones((3, 2))] * 3, [np.ones(3)] * 3, lambda *shape: np.empty(shape))
    with pytest.raises(ValueError, match="reshape"):
        transform.load(np.ones((1, 26)))
