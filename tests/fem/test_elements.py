import numpy as np
import pytest
import scipy.linalg
import skfem
from scipy.special import roots_jacobi
from skfem.helpers import dot

from femgrass.equations.scalar import Problem
from femgrass.fem.edge_elements.elements import ascending, nedelec
from femgrass.fem.element import lagrange
from femgrass.fem.quadrature import points_only, rule
from femgrass.fem.sample import Sample
from femgrass.fem.space import lagrange_space, numbered
from femgrass.mesh.convert import to_skfem

SIMPLICES = ("triangle", "tetra")


def test_nodes_stay_where_stored_results_have_them():
    np.testing.assert_allclose(lagrange("triangle", 3).nodes, skfem.ElementTriP3.doflocs, atol=1e-15)
    np.testing.assert_allclose(lagrange("triangle", 4).nodes, skfem.ElementTriP4.doflocs, atol=1e-15)
    t = (roots_jacobi(4, 1, 1)[0] + 1) / 2
    np.testing.assert_allclose(lagrange("line", 5).nodes[:, 0], [0, 1, *t], atol=1e-15)
    np.testing.assert_allclose(lagrange("quad", 5).nodes[-16:], [(x, y) for x in t for y in t], atol=1e-15)


@pytest.mark.parametrize(("kind", "degree"), [("triangle", 12), ("tetra", 6)])
def test_high_degrees_interpolate_with_a_small_lebesgue_constant(kind, degree):
    values = lagrange(kind, degree).tabulate(rule(kind, 30).X[..., 0])[0]
    assert np.abs(values).sum(axis=0).max() < 10


@pytest.mark.parametrize(("kind", "degree"), [("triangle", 7), ("quad", 4), ("tetra", 5)])
def test_neighbours_agree_on_their_nodes(shapes, kind, degree):
    mesh = shapes.shuffled(shapes.unit(kind, 2))
    space = lagrange_space(mesh, degree)
    assert space.size == (2 * degree + 1) ** mesh.dimension
    x = Sample(mesh, np.arange(len(mesh.cells)), points_only(space.element.nodes.T)).x.T
    np.testing.assert_allclose(space.points[space.cell_nodes], x, atol=1e-13)


@pytest.mark.parametrize(("kind", "degree", "error"), [("triangle", 12, 1e-12), ("tetra", 6, 1e-6)])
def test_high_degrees_reach_many_digits_on_few_cells(shapes, kind, degree, error):
    mesh = shapes.shuffled(shapes.unit(kind, 2))
    A, M = (S.toarray() for S in Problem(mesh, degree=degree).matrices())
    largest = scipy.linalg.eigh(M, A, eigvals_only=True)[-1]
    assert 1 / largest == pytest.approx(mesh.dimension * np.pi**2, rel=error)


@pytest.mark.parametrize("kind", SIMPLICES)
@pytest.mark.parametrize("family", [lagrange, nedelec])
def test_scikit_fem_reproduces_polynomials_and_their_derivatives(shapes, skfem_element, kind, family):
    """A projection on shuffled cells is exact only if neighbours agree on their functions."""
    mesh = to_skfem(shapes.shuffled(shapes.unit(kind, 2 if kind == "triangle" else 1)))
    element = skfem_element(family(kind, 4 if family is lagrange else 3))
    basis = skfem.Basis(mesh, element, quadrature=[a[..., 0] for a in rule(kind, 8)])

    def exact(x):
        return x[0] ** 3 * x[1] if family is lagrange else np.array([x[0] * x[1], x[0] ** 2, x[1] * x[-1]])[: len(x)]

    u, x = basis.interpolate(basis.project(exact)), np.asarray(basis.global_coordinates())
    np.testing.assert_allclose(u, exact(x), atol=1e-10)
    if family is lagrange:
        np.testing.assert_allclose(u.grad[1], x[0] ** 3, atol=1e-9)
    else:
        np.testing.assert_allclose(u.curl, x[0] if kind == "triangle" else [x[2], 0 * x[0], x[0]], atol=1e-9)


@pytest.mark.parametrize("kind", SIMPLICES)
def test_a_space_on_ascending_curved_cells_is_that_of_scikit_fem(shapes, skfem_element, kind):
    mesh = shapes.mapped(shapes.shuffled(shapes.unit(kind, 1)), lambda p: p + 0.1 * p[..., ::-1] ** 2, curved=True)
    element, ordered = nedelec(kind, 2), ascending(mesh)
    assert ordered.measure == pytest.approx(mesh.measure, rel=1e-13)
    space, sample = numbered(ordered, element), Sample(ordered, np.arange(len(mesh.cells)), rule(kind, 12))
    values = element.mapped(sample, *element.tabulate(sample.rule.X))[0]
    ours, nodes = np.zeros((space.size, space.size)), space.cell_nodes
    np.add.at(ours, (nodes[:, :, None], nodes[:, None]), np.einsum("iaqc,jaqc,qc->cij", values, values, sample.dx))
    basis = skfem.Basis(to_skfem(mesh), skfem_element(element), quadrature=[a[..., 0] for a in rule(kind, 12)])
    theirs = skfem.BilinearForm(lambda u, v, _: dot(u, v)).assemble(basis).toarray()
    np.testing.assert_allclose(np.linalg.eigvalsh(ours), np.linalg.eigvalsh(theirs), rtol=1e-8)


@pytest.mark.parametrize("kind", SIMPLICES)
@pytest.mark.parametrize("degree", [1, 2, 4])
def test_gradients_are_functions_of_the_nedelec_basis(kind, degree):
    element, X = nedelec(kind, degree), rule(kind, 3).X[..., 0]
    gradients = lagrange(kind, degree).tabulate(X)[1][len(X) + 1 :]
    np.testing.assert_allclose(element.tabulate(X)[0][element.gradients], gradients, atol=1e-11)
    np.testing.assert_allclose(element.tabulate(X)[0][element.whitney], nedelec(kind, 1).tabulate(X)[0], atol=1e-12)
