"""Published and closed-form resonances. The L-shapes and the checkerboard are Dauge's benchmarks."""

import numpy as np
import pytest

import femgrass as fg

LSHAPE = [1.47562182397, 3.53403136678, 9.86960440109, 9.86960440109, 11.3894793979]
CHECKERBOARD = [4.53385187167, 6.25031938555, 7.03707419601, 22.3419373354]  # NGSolve, scalar form, order 12.
THICK_L = [9.63972384472, 11.3452262252, 13.4036357679, 15.1972519265, 19.5093282458]
CYLINDER = [5.78318596294678, 5.85735881694423, 5.85735881694423, 8.25058706321912]  # Zeros of J₀ and J₁′.
SHELL = [4.77000100496954] * 3 + [13.1440458911112] * 5  # Zeros of cross products of (z jₗ)′ and (z yₗ)′.
BOX = np.pi**2 * np.array([1 + 1 / 0.64, 1 + 1 / 0.36, 1 / 0.64 + 1 / 0.36])


def error(problem, exact, **options):
    result = problem.solve(len(exact), **options)
    assert result.converged
    return abs(result.eigenvalues / exact - 1).max()


def rounded(p):
    """Carries each square or cube about the origin onto the circle or sphere that it holds."""
    return p * abs(p).max(axis=-1, keepdims=True) / np.maximum(np.linalg.norm(p, axis=-1, keepdims=True), 1e-300)


def mirrored(bounds, cells):
    """A box whose diagonals all point away from the origin."""
    mesh = fg.box([(0, side) for side in bounds], cells)
    signs = np.array(list(np.ndindex(*[2] * len(bounds)))) * 2 - 1
    corners = (mesh.points[mesh.cells] * signs[:, None, None]).reshape(-1, len(bounds)) + 0.0
    points, numbers = np.unique(corners, axis=0, return_inverse=True)
    return fg.Mesh(mesh.kind, points, numbers.reshape(-1, len(bounds) + 1).astype(np.int32))


@pytest.mark.parametrize(("dimension", "degree"), [(2, 1), (2, 2), (2, 3), (2, 4), (3, 1), (3, 2)])
def test_the_error_on_a_box_falls_at_twice_the_degree(shapes, dimension, degree):
    bounds, cells = [(0, 1), (0, 0.8), (0, 0.6)][:dimension], 2 if (dimension, degree) == (3, 2) else 4
    exact = BOX if dimension == 3 else np.pi**2 * np.array([1, 1 / 0.64, 1 + 1 / 0.64])
    coarse, fine = (fg.Maxwell(shapes.shuffled(fg.box(bounds, n)), degree=degree) for n in (cells, 2 * cells))
    assert np.log2(error(coarse, exact) / error(fine, exact)) > 2 * degree - 0.5


def test_lshape(shapes):
    assert error(fg.Maxwell(shapes.lshape(8, 4), degree=4), LSHAPE) < 1e-4


@pytest.mark.parametrize(("cells", "bound"), [(5, 3e-3), pytest.param(12, 1e-4, marks=pytest.mark.slow)])
def test_checkerboard(shapes, by_cell, cells, bound):
    mesh = by_cell(
        shapes.mapped(mirrored([1, 1], cells), lambda p: p * abs(p).max(axis=-1, keepdims=True) ** 4), quadrants
    )
    assert error(fg.Maxwell(mesh, permittivity="eps", degree=3), CHECKERBOARD) < bound


def quadrants(x):
    return np.where(x[0] * x[1] > 0, 0.1, 1)


def test_thick_l(shapes, without):
    mesh = without(fg.box([(-1, 1), (-1, 1), (0, 1)], [6, 6, 2]), lambda x: (x[0] > 0) & (x[1] < 0))
    graded = shapes.mapped(mesh, lambda p: p * np.where([1, 1, 0], abs(p[:, :2]).max(axis=1, keepdims=True) ** 1.5, 1))
    assert error(fg.Maxwell(graded, degree=3), THICK_L) < 2e-3


@pytest.mark.parametrize(("degree", "bound"), [(2, 1e-2), pytest.param(3, 1e-3, marks=pytest.mark.slow)])
def test_curved_cylinder(shapes, degree, bound):
    mesh = shapes.mapped(mirrored([1, 1, 1], 2), lambda p: np.concatenate([rounded(p[..., :2]), p[..., 2:]], -1), True)
    assert error(fg.Maxwell(mesh, degree=degree), CYLINDER) < bound


@pytest.mark.parametrize(("cells", "bound"), [(2, 4e-2), pytest.param(4, 5e-3, marks=pytest.mark.slow)])
def test_the_electrostatic_field_of_a_spherical_shell_is_no_mode(shapes, without, cells, bound):
    hollow = without(mirrored([1, 1, 1], cells), lambda x: abs(x).max(axis=0) < 0.5)
    mesh = shapes.mapped(hollow, lambda p: rounded(p) * (1.2 - 0.2 / abs(p).max(axis=-1, keepdims=True)), True)
    assert error(fg.Maxwell(mesh, degree=2), SHELL) < bound


def test_magnetic_walls_give_the_scalar_problem_with_dirichlet_conditions():
    result = fg.Maxwell(fg.box([(0, 1), (0, 1)], 6), conductor="left,right", degree=3).solve(3)
    np.testing.assert_allclose(result.eigenvalues, np.pi**2 * np.array([1, 2, 4]), rtol=1e-5)


def test_anisotropic_materials():
    """With E = curl H_z, H_z solves −∂x(∂x H / ε_y) − ∂y(∂y H / ε_x) = λ μ_z H."""
    square = fg.box([(0, 1), (0, 1)], 6)
    for epsilon in ([2, 3], [2, 3, 7], [[2, 0], [0, 3]]):
        result = fg.Maxwell(square, permittivity=epsilon, permeability=[1, 1, 5], degree=3).solve(3)
        np.testing.assert_allclose(result.eigenvalues, np.pi**2 / 5 * np.array([1 / 3, 1 / 2, 5 / 6]), rtol=1e-5)


def test_a_stretched_box_is_a_box_of_a_matrix_material(shapes):
    """Transformation optics: x ↦ Fx turns ε = μ = 1 into F Fᵀ / det F."""
    F, mesh = np.array([[1, 0.3, 0], [0, 1.5, 0.2], [0.1, 0, 0.7]]), shapes.unit("tetra", 2)
    material = F @ F.T / np.linalg.det(F)
    stretched = fg.Maxwell(shapes.mapped(mesh, lambda p: p @ F.T), permittivity=material, permeability=material)
    np.testing.assert_allclose(stretched.solve(5).eigenvalues, fg.Maxwell(mesh).solve(5).eigenvalues, rtol=1e-9)


@pytest.mark.parametrize(("bloch", "axes"), [([0.7, -0.3], "x,y"), ([0, 0], "x,y"), ([0.5, 0.2, -1], "all")])
def test_an_empty_lattice_has_plane_waves(shapes, bloch, axes):
    dimension = len(bloch)
    mesh = shapes.shuffled(fg.box([(0, 1)] * dimension, 3 if dimension == 3 else 8))
    lattice = 2 * np.pi * (np.array(list(np.ndindex(*[3] * dimension))) - 1)
    exact = np.sort(((lattice + bloch) ** 2).sum(axis=1)).repeat(dimension - 1)
    assert error(fg.Maxwell(mesh, periodic=axes, bloch=bloch, degree=3), exact[exact > 0][:4]) < 1e-3


def test_the_band_of_a_layered_crystal(by_cell):
    """cos K = cos a cos b − (n + 1/n) sin a sin b / 2, with the phases a = n k₀ / 2 and b = k₀ / 2 of the layers."""
    mesh = by_cell(fg.box([(0, 1), (0, 0.1)], [12, 1]), lambda x: np.where(x[0] < 0.5, 9.0, 1))
    crystal = fg.Maxwell(mesh, permittivity="eps", periodic="x,y", degree=4)
    for K in (1e-2, 1.0, np.pi):
        b = np.sqrt(crystal.replace(bloch=[K, 0]).solve(3).eigenvalues) / 2
        np.testing.assert_allclose(np.cos(3 * b) * np.cos(b) - 5 / 3 * np.sin(3 * b) * np.sin(b), np.cos(K), atol=1e-6)


@pytest.mark.parametrize("scale", [1e-7, 1e4])
def test_frequencies_in_any_size_of_mesh(scale):
    result = fg.Maxwell(fg.box([(0, scale), (0, 0.8 * scale), (0, 0.6 * scale)], 4)).solve(1)
    assert result.frequencies[0] == pytest.approx(299_792_458 / 2 * np.hypot(1, 1 / 0.8) / scale, rel=1e-3)


SQUARE = fg.box([(0, 1), (0, 1)], 2)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"permittivity": 2 + 0.1j}, "losses are not supported"),
        ({"permittivity": "2 + 0.1j"}, "losses are not supported"),
        ({"permittivity": "2 + 0.1*i"}, "losses are not supported"),
        ({"permittivity": lambda x: 1 + 1j * x[0]}, "losses are not supported"),
        ({"permittivity": -3}, "permittivity is not positive.*losses are not supported"),
        ({"permeability": "x - 0.5"}, "permeability is not positive.*losses are not supported"),
        ({"permittivity": [[1, 2], [2, 1]]}, "not positive definite.*losses"),
        ({"permittivity": [[2, 0, 1], [0, 2, 0], [1, 0, 2]]}, "xz and yz"),
        ({"permeability": [1, 2]}, "permeability along z"),
        ({"permittivity": {"glass": 2}}, "no part named 'glass'"),
        ({"conductor": "lid"}, "no part named 'lid'"),
        ({"conductor": "left", "periodic": "x"}, "conductor and periodic 'x' both cover"),
        ({"bloch": [1, 0]}, "needs periodic"),
        ({"degree": 0}, "degree"),
        ({"mesh": fg.box([(0, 1), (0, 1)], 2, simplices=False)}, "triangles or tetrahedra, not quad"),
        ({"mesh": fg.box([(0, 1)], 2)}, "triangles or tetrahedra, not line"),
    ],
)
def test_bad_input(arguments, message):
    with pytest.raises(fg.InputError, match=message):
        fg.Maxwell(**{"mesh": SQUARE} | arguments)


def test_a_surface_in_space_is_refused(shapes):
    with pytest.raises(fg.InputError, match="surface in space"):
        fg.Maxwell(shapes.sphere(1))


def test_gradients_do_not_count_as_modes():
    """Of 8 inner edges, one field is the gradient of the inner vertex."""
    problem = fg.Maxwell(SQUARE, degree=1)
    assert problem.solve(7).eigenvalues.min() > 5
    with pytest.raises(fg.InputError, match="k = 8 is too large"):
        problem.solve(8)


def test_one_cell_whose_edges_are_all_conductors():
    """H_z = cos πx − cos πy on half of the unit square."""
    half = fg.Mesh("triangle", np.array([[0, 0], [1, 0], [0, 1.0]]), np.array([[0, 1, 2]]))
    assert error(fg.Maxwell(half, degree=8), [np.pi**2], method="lobpcg") < 1e-6
