import threading
from itertools import product
from math import factorial, prod

import numpy as np
import pytest
import scipy.linalg
import skfem
from scipy.spatial import KDTree

from femgrass.equations.base import discretisation_of
from femgrass.equations.scalar import Problem, mass, stiffness
from femgrass.fem.assembly import pattern
from femgrass.fem.element import MAX_DEGREE, lagrange
from femgrass.fem.quadrature import product_rule, rule
from femgrass.fem.sample import Sample, samples
from femgrass.mesh.convert import to_skfem
from femgrass.mesh.kinds import KINDS

LOW = list(product(KINDS, (1, 2)))
HIGH = [("line", 3), ("line", 12), ("triangle", 3), ("triangle", 4), ("quad", 3), ("quad", 8)]


def warp(p):
    return p + 0.08 * np.sin(3 * np.roll(p, 1, axis=-1) + 2 * p)


def assert_same_matrices(problem, basis, A, M, rtol):
    """Compare entry by entry, pairing the nodes by their positions."""
    discrete = discretisation_of(problem)
    distance, order = KDTree(basis.doflocs.T).query(discrete.space.points[discrete.unknowns.nodes])
    assert distance.max() < 1e-12
    for ours, theirs in zip(problem.matrices(), (A, M), strict=True):
        assert abs(ours - theirs[order][:, order]).max() < rtol * abs(theirs).max()


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("order", range(1, 13))
def test_rules_are_exact_positive_and_interior(kind, order):
    dimension, simplex = KINDS[kind].dimension, KINDS[kind].simplex
    for X, weights in (rule(kind, order), product_rule(kind, order)):
        assert weights.min() > 0 and X.min() > 0 and (X.sum(axis=0) if simplex else X).max() < 1
        for powers in product(range(order + 1), repeat=dimension):
            if sum(powers) == order or (not simplex and min(powers) == order):
                exact = prod(map(factorial, powers)) / factorial(order + dimension)
                value = weights[:, 0] @ np.prod(X[..., 0].T ** np.array(powers), axis=1)
                assert value == pytest.approx(exact if simplex else 1 / prod(n + 1 for n in powers), rel=1e-12)


@pytest.mark.parametrize("kind", KINDS)
def test_every_element_is_nodal(kind):
    for degree in range(1, MAX_DEGREE[kind] + 1):
        element = lagrange(kind, degree)
        np.testing.assert_allclose(element.tabulate(element.nodes.T)[0], np.eye(len(element.nodes)), atol=1e-12)


@pytest.mark.parametrize("steklov", [None, "left"])
@pytest.mark.parametrize(("kind", "degree"), LOW)
def test_matrices_equal_the_weak_form(shapes, kind, degree, steklov):
    dimension = KINDS[kind].dimension
    shear = np.eye(dimension) + 0.2 * np.tri(dimension, k=-1)
    mesh = shapes.shuffled(shapes.mapped(shapes.unit(kind, 2), warp if KINDS[kind].simplex else lambda p: p @ shear))
    a = shear @ shear.T
    coefficients = {"diffusion": a, "potential": "x^2 - x", "density": "2 + x", "robin": {"right": "3 + x"}}
    problem = Problem(mesh, degree=degree, neumann="all", steklov=steklov, **coefficients)

    element = (KINDS[kind].linear, KINDS[kind].quadratic)[degree - 1]
    basis = skfem.Basis(to_skfem(mesh), element, intorder=7)
    robin, heavy = basis.boundary("right", 6), basis.boundary(steklov, 6) if steklov else basis
    x, ones = basis.global_coordinates()[:], np.ones(basis.dx.shape)
    A = stiffness.assemble(basis, a=a[..., None, None] * ones, A=0 * x, V=x[0] ** 2 - x[0])
    A += mass.assemble(robin, rho=3 + robin.global_coordinates()[0])
    assert_same_matrices(problem, basis, A, mass.assemble(heavy, rho=2 + heavy.global_coordinates()[0]), 1e-12)


@pytest.mark.parametrize("kind", ["triangle", "quad", "tetra", "hexahedron"])
def test_curved_cells_with_a_magnetic_field_equal_the_weak_form(shapes, kind):
    def bend(p):  # Leaves the half x < 1/2 straight, so that both kinds of batch occur.
        return p + np.maximum(p[..., :1] - 0.5, 0) * (warp(p) - p)

    mesh = shapes.mapped(shapes.unit(kind, 2), bend, curved=True)
    dimension = mesh.dimension

    def a(x):
        return np.einsum("i...,j...->ij...", x, x) + np.eye(dimension).reshape(
            dimension, dimension, *[1] * (x.ndim - 1)
        )

    def potential(x):
        return np.roll(x, 1, axis=0) + 1

    problem = Problem(mesh, diffusion=a, vector_potential=potential, neumann="all")
    X, weights = product_rule(kind, 9)
    basis = skfem.Basis(to_skfem(mesh), KINDS[kind].quadratic, quadrature=(X[..., 0], weights[:, 0]))
    x = basis.global_coordinates()[:]
    A = stiffness.assemble(basis, a=a(x), A=potential(x), V=0)
    assert_same_matrices(problem, basis, A, mass.assemble(basis, rho=1), 1e-4)


@pytest.mark.parametrize(("kind", "degree"), LOW + HIGH)
def test_polynomials_of_the_degree_are_integrated_exactly_whatever_the_numbering(shapes, kind, degree):
    problem = Problem(shapes.shuffled(shapes.unit(kind, 3)), degree=degree, neumann="all")
    discrete, (A, M) = discretisation_of(problem), problem.matrices()
    u = discrete.space.points[discrete.unknowns.nodes, 0] ** degree
    assert problem.dofs == (3 * degree + 1) ** KINDS[kind].dimension
    assert u @ M @ u == pytest.approx(1 / (2 * degree + 1), rel=1e-11)
    assert u @ A @ u == pytest.approx(degree**2 / (2 * degree - 1), rel=1e-11)


@pytest.mark.parametrize("kind", ["line", "triangle", "quad"])
def test_a_mesh_turned_into_space_keeps_its_spectrum(shapes, spectrum, kind):
    flat = shapes.mapped(shapes.unit(kind, 3), warp)
    frame = scipy.linalg.expm(np.array([[0, 1, 2], [-1, 0, 3], [-2, -3, 0.0]]))[: flat.dimension]
    turned = shapes.mapped(flat, lambda p: p @ frame + 5)
    values = [spectrum(Problem(mesh, robin={"left": 2})) for mesh in (flat, turned)]
    np.testing.assert_allclose(*values, rtol=1e-10)


@pytest.mark.parametrize("unit", [1e-9, 1e6])
@pytest.mark.parametrize("kind", ["tetra", "quad"])
def test_eigenvalues_scale_with_the_unit_of_length(shapes, spectrum, kind, unit):
    mesh = shapes.mapped(shapes.unit(kind, 2), warp, curved=True)
    scaled = shapes.mapped(shapes.unit(kind, 2), lambda p: unit * (warp(p) + 1000), curved=True)
    np.testing.assert_allclose(spectrum(Problem(scaled)) * unit**2, spectrum(Problem(mesh)), rtol=1e-9)


def test_large_meshes_give_hermitian_matrices_with_one_sorted_32_bit_pattern(shapes):
    problem = Problem(shapes.shuffled(shapes.unit("triangle", 100)), degree=1, vector_potential="[0, x]", neumann="all")
    A, M = problem.matrices()
    assert A.indices.dtype == A.indptr.dtype == np.int32 and A.has_canonical_format and M.dtype == float
    assert np.array_equal(A.indices, M.indices) and np.array_equal(A.indptr, M.indptr)
    assert (A.conj().T != A).nnz == (M.T != M).nnz == 0
    discrete = discretisation_of(problem)
    y = discrete.space.points[discrete.unknowns.nodes, 1]
    assert y @ A @ y == pytest.approx(1 + 1 / 9)  # ∫ |∇y|² + x²y²


@pytest.mark.parametrize(
    ("kind", "degree", "cells", "bloch"), [("triangle", 1, 330, None), ("tetra", 2, 14, None), ("quad", 3, 60, [2, 0])]
)
def test_threads_and_the_compiled_sum_give_the_matrices_of_plain_numpy(shapes, monkeypatch, kind, degree, cells, bloch):
    conditions = {"dirichlet": "bottom", "robin": {"top": 2}, "periodic": "x", "bloch": bloch}
    problem = Problem(shapes.unit(kind, cells), degree=degree, potential="x*y", **conditions)
    discrete = discretisation_of(problem)
    monkeypatch.setenv("OMP_NUM_THREADS", "3")
    shared = pattern.Pattern(discrete.space, discrete.unknowns)
    assert len(shared.strips) > 1 and len(shared.indices) > pattern._COMPILED_FROM
    fast = problem.matrices()
    monkeypatch.setenv("OMP_NUM_THREADS", "1")
    monkeypatch.setattr(pattern, "_COMPILED_FROM", np.inf)
    for ours, plain in zip(fast, problem.replace().matrices(), strict=True):
        assert np.array_equal(ours.indices, plain.indices) and (ours != ours.T.conj()).nnz == 0
        np.testing.assert_allclose(ours.data, plain.data, atol=1e-13 * abs(plain).max(), rtol=0)


def test_a_function_is_called_from_one_thread(shapes, monkeypatch):
    monkeypatch.setenv("OMP_NUM_THREADS", "2")
    callers = set()
    Problem(shapes.unit("tetra", 12), density=lambda x: callers.add(threading.get_ident()) or 1 + x[0]).matrices()
    assert callers == {threading.get_ident()}


def test_pruning_one_matrix_leaves_the_other_whole(shapes):
    A, M = Problem(shapes.unit("triangle", 4), degree=1, neumann="all").matrices()
    A.eliminate_zeros()
    assert A.nnz < M.nnz and M.sum() == pytest.approx(1) and (M != M.T).nnz == 0


def test_samples_give_values_and_gradients_on_a_curved_surface(shapes):
    space = discretisation_of(Problem(shapes.sphere(3))).space

    def energy(sample: Sample):
        z = space.points[space.cell_nodes[sample.cells].T, 2]
        square = sample.interpolate(space.element, z) ** 2, (sample.gradient(space.element, z) ** 2).sum(axis=0)
        return (np.array(square) * sample.dx).sum(axis=(1, 2))

    np.testing.assert_allclose(sum(map(energy, samples(space.mesh, 6))), [4 * np.pi / 3, 8 * np.pi / 3], rtol=3e-4)


@pytest.mark.parametrize(("kind", "degree"), [*LOW, ("triangle", 4), ("quad", 3)])
@pytest.mark.parametrize(
    "conditions", [{"dirichlet": "left"}, {"periodic": "all"}, {"periodic": "x", "bloch": 0.7}], ids=str
)
def test_prolongations_are_exact(shapes, kind, degree, conditions):
    mesh = shapes.shuffled(shapes.unit(kind, 2))
    if "bloch" in conditions:
        conditions = conditions | {"bloch": [conditions["bloch"]] * mesh.dimension}
    fine = Problem(mesh, degree=degree, refine=1, potential="x", **conditions)
    coarser = [Problem(mesh, degree=1, refine=times, potential="x", **conditions) for times in (1, 0)][degree == 1 :]
    matrices = fine.matrices()
    for P, coarse in zip(discretisation_of(fine).hints().prolongations, coarser, strict=True):
        matrices = [P.conj().T @ matrix @ P for matrix in matrices]
        for galerkin, assembled in zip(matrices, coarse.matrices(), strict=True):
            assert abs(galerkin - assembled).max() < 1e-12 * abs(assembled).max()


def test_the_hierarchy_of_a_reordered_mesh_stops_where_no_unknown_is_left(shapes):
    discrete = discretisation_of(Problem(shapes.unit("triangle", 1), refine=5).refined())
    prolongations = discrete.hints().prolongations
    assert [P.shape[1] for P in prolongations] == [63**2, 31**2, 15**2, 7**2, 3**2, 1]
    hat = np.ones(1)
    for P in reversed(prolongations):
        hat = P @ hat
    assert hat @ discrete.hints().laplacian() @ hat == pytest.approx(4)
