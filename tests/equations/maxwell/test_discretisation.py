"""The matrices against scikit-fem's, and the kernel against LAPACK's."""

import numpy as np
import pytest
import scipy.linalg
import skfem

import femgrass as fg
from femgrass.equations.base import discretisation_of
from femgrass.equations.maxwell import cavity
from femgrass.fem.edge_elements.elements import nedelec
from femgrass.fem.quadrature import rule
from femgrass.precondition import auxiliary
from femgrass.study.start import turned_start


def material(x):
    x = np.array([x[0], x[1], x[2] if len(x) == 3 else 0 * x[0]])
    return np.einsum("i...,j...->ij...", x, x) + np.multiply.outer(np.diag([1, 2, 3]), 1 + x[0])


@pytest.mark.parametrize(("kind", "degree"), [("triangle", 1), ("triangle", 3), ("tetra", 1), ("tetra", 2)])
@pytest.mark.parametrize("curved", [False, True])
def test_the_fast_assembly_is_the_weak_form(skfem_element, shapes, spectrum, kind, degree, curved):
    """Straight cells with constant matrices, and curved ones with matrices that vary."""
    mesh = shapes.mapped(shapes.shuffled(shapes.unit(kind, 1)), lambda p: p + 0.1 * p[..., ::-1] ** 2, curved)
    dimension, constant = mesh.dimension, material(np.array([0.3, 0.5, 0.7])[: mesh.dimension])
    given = material if curved else constant
    problem = fg.Maxwell(mesh, permittivity=given, permeability=given, conductor=None, degree=degree)

    points = [a[..., 0] for a in rule(kind, 2 * degree + 2)]
    basis = skfem.Basis(
        fg.to_skfem(discretisation_of(problem).edges.mesh), skfem_element(nedelec(kind, degree)), quadrature=points
    )
    x = np.asarray(basis.global_coordinates())
    epsilon = material(x) if curved else np.multiply.outer(constant, 1 + 0 * x[0])
    nu = np.linalg.inv(epsilon.T).T
    A = skfem.BilinearForm(cavity.stiffness).assemble(basis, nu=nu if dimension == 3 else nu[2, 2])
    M = skfem.BilinearForm(cavity.mass).assemble(basis, epsilon=epsilon[:dimension, :dimension])
    theirs = scipy.linalg.eigh(A.toarray(), M.toarray(), eigvals_only=True)
    np.testing.assert_allclose(spectrum(problem), theirs, atol=1e-11 * theirs[-1])


def centre(x):
    return abs(x - 0.5).max(axis=0) < 1 / 6


def tunnel(x):
    return centre(x[:2])


def two_holes(x):
    return (abs(abs(x[0] - 0.5) - 0.2) < 0.1) & (abs(x[1] - 0.5) < 0.1)


def gap(x):
    return abs(x[0] - 0.5) < 1 / 6


def nothing(x):
    return x[0] < 0


def ends(x):
    return abs(x[0] - 0.5) > 0.499


@pytest.mark.parametrize(
    ("kind", "cells", "removed", "conditions", "harmonic"),
    [
        ("triangle", 5, two_holes, {}, 2),
        ("triangle", 5, two_holes, {"conductor": None}, 2),
        ("triangle", 5, two_holes, {"conductor": ends}, 3),
        ("triangle", 3, gap, {"conductor": None}, 0),
        ("triangle", 3, centre, {"periodic": "x,y"}, 2),
        ("triangle", 3, centre, {"periodic": "x,y", "bloch": [1, 2]}, 1),
        ("triangle", 1, nothing, {"periodic": "x,y"}, 2),
        ("triangle", 2, nothing, {"periodic": "x", "bloch": [2 * np.pi, 0]}, 1),
        ("triangle", 2, nothing, {"periodic": "x,y", "bloch": [0, 1]}, 1),  # The gradient of the grounded vertex.
        ("tetra", 3, centre, {}, 1),
        ("tetra", 3, centre, {"conductor": None}, 0),
        ("tetra", 3, tunnel, {}, 0),
        ("tetra", 3, tunnel, {"conductor": None}, 1),
        ("tetra", 3, tunnel, {"conductor": ends}, 2),
        ("tetra", 3, tunnel, {"periodic": "z"}, 1),
        ("tetra", 2, nothing, {"periodic": "all"}, 3),
        ("tetra", 1, nothing, {"periodic": "all", "bloch": [1, 0, 2]}, 1),
    ],
)
def test_the_kernel_is_the_null_space_of_the_curl(
    shapes, without, spectrum, kind, cells, removed, conditions, harmonic
):
    mesh = shapes.shuffled(without(shapes.unit(kind, cells), removed))
    problem = fg.Maxwell(mesh, degree=2 if len(mesh.cells) < 60 else 1, permittivity="1 + x", **conditions)
    discrete, values = discretisation_of(problem), spectrum(problem)
    Y, zeros = discrete.hints().kernel.toarray(), np.count_nonzero(values < 1e-8)
    assert Y.shape[1] == np.linalg.matrix_rank(Y) == zeros == discrete.edges.grounded.size + harmonic
    assert abs(problem.matrices()[0] @ Y).max(initial=0) < 1e-11
    np.testing.assert_allclose(problem.solve(3).eigenvalues, values[zeros : zeros + 3], rtol=1e-9)


@pytest.mark.parametrize("conditions", [{}, {"conductor": None}, {"periodic": "x,y", "bloch": [1, 0.5]}])
def test_multigrid_on_a_mesh_with_holes_finds_what_a_factorisation_finds(shapes, without, monkeypatch, conditions):
    monkeypatch.setattr(auxiliary, "beats_multigrid", lambda _: False)  # The projection iterates too.
    problem = fg.Maxwell(without(shapes.unit("triangle", 5), two_holes), refine=2, degree=2, **conditions)
    result = problem.solve(3, preconditioner="multigrid")
    assert result.iterations < 25
    np.testing.assert_allclose(result.eigenvalues, problem.solve(3, preconditioner="exact").eigenvalues, rtol=1e-9)


@pytest.mark.parametrize("method", ["lobpcg", "projected-gradient", "tangent-gradient", "geodesic"])
def test_iterations_do_not_grow_with_the_mesh_at_a_contrast_of_ten(by_cell, method):
    mesh = by_cell(fg.box([(0, 1), (0, 0.8)], 4), lambda x: np.where(x[0] < 0.5, 10.0, 1))
    problem = fg.Maxwell(mesh, permittivity="eps", degree=1, refine=1)
    coarse, fine = (each.solve(2, method=method, x0=turned_start) for each in (problem, problem.refined(2)))
    assert coarse.converged and fine.converged and fine.iterations <= 1.3 * coarse.iterations
    np.testing.assert_allclose(fine.eigenvalues, coarse.eigenvalues, rtol=3e-2)
