"""The fast assembly of solids and plates equals scikit-fem's, for the forms that the equations state."""

import numpy as np
import pytest
import skfem
from scipy.linalg import eigh
from scipy.spatial import KDTree
from skfem.helpers import dd, dot, grad, trace

import femgrass as fg
from femgrass.equations import elasticity, plate
from femgrass.equations.base import discretisation_of
from femgrass.fem.assembly import bending
from femgrass.fem.quadrature import rule
from femgrass.mesh.kinds import KINDS


def bend(p):
    return p + 0.06 * np.sin(2 * np.roll(p, 1, axis=-1) + p)


def assert_same(ours, theirs, rows):
    np.testing.assert_allclose(ours.toarray(), theirs[rows][:, rows].toarray(), atol=1e-11 * abs(theirs).max())
    assert (ours != ours.T).nnz == 0


@pytest.mark.parametrize("kind", ["triangle", "quad", "tetra", "hexahedron"])
@pytest.mark.parametrize(("degree", "shape"), [(1, "regular"), (1, "bent"), (2, "regular"), (2, "curved")])
def test_a_solid(kind, degree, shape, shapes):
    mesh = shapes.shuffled(shapes.unit(kind, (2, 1, 1) if kind == "hexahedron" else 2))
    mesh = mesh if shape == "regular" else shapes.mapped(mesh, bend, curved=shape == "curved")
    d, varies = mesh.dimension, shape == "regular"
    young, density = ("2 + x", "1 + y") if varies else (2, 1)
    problem = fg.Elasticity(
        mesh, young=young, poisson=0.2, density=density, plane="strain" if d == 2 else None, fixed="left", degree=degree
    )
    element = (KINDS[kind].linear, KINDS[kind].quadratic)[degree - 1]
    quadrature = [x[..., 0] for x in rule(kind, 2 * degree + varies)]
    basis = skfem.Basis(fg.to_skfem(mesh), skfem.ElementVector(element), quadrature=quadrature)
    x, y = varies * basis.global_coordinates()[:2]
    A = skfem.BilinearForm(elasticity.stiffness).assemble(basis, mu=(2 + x) / 2.4, lam=(2 + x) * 0.2 / (1.2 * 0.6))
    M = skfem.BilinearForm(lambda u, v, _: (1 + y) * dot(u, v)).assemble(basis)

    solid = discretisation_of(problem)
    node, component = np.divmod(solid.unknowns.components.nodes, d)
    rows = d * KDTree(basis.doflocs[:, ::d].T).query(solid.space.points[node])[1] + component
    assert_same(problem.matrices()[0], A, rows)
    assert_same(problem.matrices()[1], M, rows)


def test_a_plate(shapes, monkeypatch):
    """With a penalty of 50 on each side of an edge. scikit-fem has second derivatives on straight triangles."""
    monkeypatch.setattr(bending, "penalties", lambda energies, sides, share: np.full(share.shape, 50.0))
    mesh = shapes.mapped(shapes.shuffled(shapes.unit("triangle", 3)), bend)
    problem = fg.Plate(mesh, young=12 * 0.91, poisson=0.3, density=1, thickness=1, clamped="left", degree=2)
    theirs, element = fg.to_skfem(mesh), skfem.ElementTriP2G()

    def moment(u, n):
        return 0.7 * np.einsum("ij...,i...,j...->...", dd(u), n, n) + 0.3 * trace(dd(u))

    @skfem.BilinearForm
    def edge(u, v, w):
        du, dv = ((-1) ** side * dot(grad(f), w.n) for f, side in zip((u, v), w.idx, strict=True))
        return 50 * w.sides * du * dv - (moment(u, w.n) * dv + moment(v, w.n) * du) / w.sides

    basis = skfem.Basis(theirs, element)
    inner = [skfem.InteriorFacetBasis(theirs, element, side=side) for side in (0, 1)]
    clamped = [skfem.FacetBasis(theirs, element, facets="left")]
    A = skfem.BilinearForm(plate.stiffness).assemble(basis, D=1.0, nu=0.3)
    A += skfem.asm(edge, inner, inner, sides=2) + skfem.asm(edge, clamped, clamped, sides=1)

    ours = discretisation_of(problem)
    rows = KDTree(basis.doflocs.T).query(ours.space.points[ours.unknowns.nodes])[1]
    assert_same(problem.matrices()[0], A, rows)
    assert_same(problem.matrices()[1], skfem.BilinearForm(lambda u, v, _: u * v).assemble(basis), rows)


@pytest.mark.parametrize("kind", ["triangle", "quad"])
@pytest.mark.parametrize("degree", [2, 4])
def test_the_penalty_keeps_the_energy_positive_on_bad_cells(kind, degree, shapes):
    mesh = shapes.mapped(shapes.unit(kind, 3), lambda p: bend(p**2) * [1, 0.3], curved=True)
    thickness = "where(x < 0.3, 1, 0.2)"
    A, _ = fg.Plate(mesh, young=1, poisson=0.45, density=1, thickness=thickness, degree=degree).matrices()
    values = eigh(A.toarray(), np.diag(A.diagonal()), eigvals_only=True)
    assert abs(values[:3]).max() < 1e-14 < 1e-13 < values[3]
