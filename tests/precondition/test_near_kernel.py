"""Bare matrices of elasticity, with the rigid-body modes or the nodes as a hint."""

import numpy as np
import pytest
import skfem
from skfem.helpers import dot
from skfem.models.elasticity import linear_elasticity

import femgrass as fg


@pytest.fixture(scope="module")
def cantilever():
    """A, M and the free nodes, all from scikit-fem."""
    mesh = skfem.MeshTri.init_tensor(np.linspace(0, 8, 129), np.linspace(0, 1, 17))
    basis = skfem.Basis(mesh, skfem.ElementVector(skfem.ElementTriP1()))
    free = basis.doflocs[0] > 0
    forms = linear_elasticity(1.5, 1), skfem.BilinearForm(lambda u, v, _: dot(u, v))
    return *(form.assemble(basis)[free][:, free] for form in forms), basis.doflocs.T[free][::2]


def test_either_hint_saves_most_iterations(cantilever):
    A, M, nodes = cantilever
    x, y = nodes.T
    modes = np.column_stack([np.column_stack(u).ravel() for u in [(x**0, 0 * x), (0 * x, x**0), (-y, x)]])
    bare = fg.eigensolve(A, M, 3, preconditioner="multigrid")
    for hint in (
        {"near_kernel": modes},
        {"coordinates": nodes},
        {"coordinates": np.pad(nodes + 1e3, ((0, 0), (0, 1)))},
    ):
        result = fg.eigensolve(A, M, 3, preconditioner="multigrid", **hint)
        assert result.converged and result.iterations < bare.iterations / 2
        np.testing.assert_allclose(result.eigenvalues, bare.eigenvalues, rtol=1e-7)


@pytest.mark.parametrize(
    ("hints", "message"),
    [
        ({"near_kernel": np.ones((5, 2))}, "near_kernel has shape"),
        ({"near_kernel": np.full(6, 1j)}, "complex"),
        ({"coordinates": np.ones((6, 3))}, "a row for each node"),
        ({"coordinates": np.full((2, 3), np.nan)}, "coordinates"),
        ({"coordinates": np.ones((2, 3)), "near_kernel": np.ones(6)}, "not both"),
    ],
)
def test_hints_that_do_not_fit_are_refused(hints, message):
    with pytest.raises(fg.InputError, match=message):
        fg.eigensolve(np.eye(6), k=1, **hints)
