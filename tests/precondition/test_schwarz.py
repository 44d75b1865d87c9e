import numpy as np
import pytest
import scipy.sparse as sp

import femgrass as fg
from femgrass.equations.base import discretisation_of
from femgrass.linalg.krylov import extreme_eigenvalues
from femgrass.linalg.metric import Metric
from femgrass.linalg.sparse import csr
from femgrass.precondition.hierarchy import hierarchy
from femgrass.precondition.schwarz import Schwarz, cycle

SQUARE, CUBE = fg.box([(0, 1)] * 2, 4), fg.box([(0, 1)] * 3, 2)


def spectrum(problem, change=lambda K: K):
    """The ends of the spectrum of B⁻¹K, after a check that B is Hermitian."""
    A, M = problem.matrices()
    K, hints = csr(change(A + M * (A.diagonal() / M.diagonal()).real.min() / 1e3)), discretisation_of(problem).hints()
    B = cycle(hierarchy(K, hints), hints)
    assert isinstance(B, Schwarz)
    R = np.random.default_rng(0).standard_normal((K.shape[0], 2)) * np.sqrt(K.diagonal())[:, None]
    products = R.conj().T @ B(R)
    assert abs(products - products.conj().T).max() < 1e-5 * abs(products).max()
    return np.ravel(extreme_eigenvalues(lambda X: K @ X, B, R[:, :1], Metric(), 10))


@pytest.mark.parametrize(("mesh", "degree"), [(SQUARE, 5), (SQUARE, 8), (SQUARE, 12), (CUBE, 5), (CUBE, 6)])
def test_the_condition_number_does_not_grow_with_the_degree(mesh, degree):
    least, greatest = spectrum(fg.Problem(mesh, degree=degree))
    assert 0.45 < least < greatest < 1.2


@pytest.mark.parametrize(
    "physics",
    [
        {"periodic": "all", "bloch": [1.0, 2.0]},
        {"vector_potential": ["-y", "x"]},
        {"diffusion": "where(x<0.5, 1, 1e8)"},
        {"diffusion": 1e-90, "neumann": "all"},
    ],
)
def test_nor_does_it_depend_on_the_physics(physics):
    least, greatest = spectrum(fg.Problem(SQUARE, degree=6, **physics))
    assert 0.45 < least < greatest < 1.2


def test_it_serves_a_solid():
    solid = fg.Elasticity(SQUARE, degree=6, young=1, poisson=0.3, density=1, plane="strain", fixed="left")
    least, greatest = spectrum(solid)
    assert 0.25 < least < greatest < 1.2


def test_it_stays_definite_if_constraints_couple_the_insides_of_cells():
    def tied(K):
        n = K.shape[0]
        C = (sp.eye_array(n) - sp.eye_array(n, k=n // 2)).tocsr()[: n // 2 : 7]
        return K + 100 * C.T @ C

    least, greatest = spectrum(fg.Problem(SQUARE, degree=6), tied)
    assert 0 < least < greatest < 1.2


@pytest.mark.parametrize("method", ["lobpcg", "projected-gradient", "tangent-gradient", "geodesic"])
def test_iterations_hardly_grow_with_the_degree(method):
    low, high = (
        fg.Problem(SQUARE, degree=degree).solve(3, method=method, preconditioner="multigrid") for degree in (5, 12)
    )
    assert high.iterations <= 1.25 * low.iterations + 1
    np.testing.assert_allclose(high.eigenvalues, np.pi**2 * np.array([2, 5, 5]), rtol=1e-9)


def test_a_well_makes_it_find_its_shift():
    well = fg.Problem(fg.box([(-7, 7)] * 2, 6), degree=10, potential="x^2 + y^2 - 50")
    np.testing.assert_allclose(well.solve(3, preconditioner="multigrid").eigenvalues, [-48, -46, -46], rtol=1e-7)


def test_a_vertex_with_very_many_cells_gets_several_patches():
    rim = np.arange(400, dtype=np.int32)
    points = np.vstack([np.column_stack([np.cos(rim * np.pi / 200), np.sin(rim * np.pi / 200)]), [0, 0]])
    wheel = fg.Problem(fg.Mesh("triangle", points, np.column_stack([rim, np.roll(rim, 1), 0 * rim + 400])), degree=5)
    stars, _ = discretisation_of(wheel).hints().patches()
    assert np.diff(stars.indptr).max() < stars.shape[1] / 4 and stars.sum(axis=0).all()
    least, greatest = spectrum(wheel)
    assert 0 < least < greatest < 1.2


def test_so_does_a_negative_mode_that_the_coarse_level_finds():
    problem = fg.Problem(SQUARE, degree=6, potential=-40)
    assert problem.solve(1, preconditioner="multigrid").eigenvalues == pytest.approx([2 * np.pi**2 - 40])
