"""Whole problems against closed forms and published values."""

from itertools import product
from pathlib import Path

import numpy as np
import pytest
from scipy.optimize import brentq
from scipy.special import jn_zeros, mathieu_a, mathieu_b

from femgrass.equations.scalar import Problem
from femgrass.mesh.box import box
from femgrass.mesh.mesh import Mesh, Part

pytestmark = pytest.mark.filterwarnings("ignore:k = .* cuts a multiple eigenvalue")


def lowest(mesh, k, **arguments):
    result = Problem(mesh, **arguments).solve(k)
    assert result.converged
    return result.eigenvalues


def assert_order(coarse, fine, exact, degree):
    """Halving h divides the error by 2^(2p)."""
    np.testing.assert_allclose(np.log2((coarse - exact) / (fine - exact)), 2 * degree, atol=0.25)


@pytest.mark.parametrize(
    ("kind", "degree", "cells"),
    [
        *product(["line", "triangle", "quad"], [1, 2, 3], [8]),
        *[("triangle", 4, 4), ("tetra", 1, 6), ("tetra", 2, 5), ("hexahedron", 1, 6), ("hexahedron", 2, 4)],
    ],
)
def test_interval_square_and_cube_converge_at_twice_the_degree(shapes, kind, degree, cells):
    mesh = shapes.unit(kind, cells)
    exact = np.pi**2 * (mesh.dimension + np.array([0, 3]))
    assert_order(*(lowest(mesh, 2, degree=degree, refine=times) for times in (0, 1)), exact, degree)


@pytest.mark.parametrize("degree", [1, 2])
def test_disk_converges_to_the_zeros_of_bessel_functions(shapes, degree):
    exact = np.array([jn_zeros(m, 1)[0] for m in (0, 1, 1, 2, 2)]) ** 2
    assert_order(*(lowest(shapes.disk(times), 5, degree=degree) for times in (3, 4)), exact, degree)


@pytest.mark.parametrize("degree", [1, 2])
def test_harmonic_oscillator_converges_to_whole_numbers(degree):
    oscillator = {"diffusion": 0.5, "potential": "0.5*(x^2+y^2)", "degree": degree}
    values = (lowest(box([(-6, 6)] * 2, 24), 3, refine=times, **oscillator) for times in (0, 1))
    assert_order(*values, np.array([1, 2, 2]), degree)


def test_sphere_gives_l_times_l_plus_one(shapes):
    exact = [l * (l + 1) for l in range(4) for _ in range(2 * l + 1)]
    np.testing.assert_allclose(lowest(shapes.sphere(4), 16), exact, rtol=1e-4, atol=1e-9)


def test_a_star_of_three_strings_obeys_kirchhoffs_condition():
    star = Mesh("line", np.vstack([np.zeros(3), np.eye(3)]), np.array([[0, 1], [2, 0], [0, 3]], np.int32))
    np.testing.assert_allclose(lowest(star, 4, degree=8, refine=1), np.pi**2 * np.array([1 / 4, 1, 1, 9 / 4]))


def test_dirichlet_lshape(shapes):
    # The first is from Jones, Adv. Comput. Math. 43 (2017) 1325; the third is 2π².
    published = [9.639723844021946, 15.197251926454308, 2 * np.pi**2, 29.521481114144848, 31.912635957137752]
    np.testing.assert_allclose(lowest(shapes.lshape(32, 4), 5, degree=4), published, rtol=2e-6)


@pytest.mark.parametrize("drum", ["drum1", "drum2"])
def test_both_isospectral_drums_converge_to_one_spectrum(drum):
    # Driscoll, SIAM Review 39 (1997) 1. Corners of 270° make the error fall as h^(4/3), which is extrapolated away.
    published = np.array([2.5379439998, 3.65550971352, 5.17555935622, 6.53755744376, 7.24807786256, 9.2092949984])
    path = Path(__file__).parents[2] / "meshes" / f"{drum}.msh"
    coarse, fine = (lowest(path, 6, degree=4, refine=times) for times in (0, 1))
    assert (published < fine).all() and (fine < published * (1 + 1e-3)).all()
    np.testing.assert_allclose(fine + (fine - coarse) / (2 ** (4 / 3) - 1), published, rtol=2e-6)


def test_neumann_lshape(shapes):
    published = [0, 1.47562182408, 3.53403136678, 9.86960440109, 9.86960440109, 11.3894793979]  # Dauge's benchmark.
    np.testing.assert_allclose(lowest(shapes.lshape(24, 4), 6, degree=4, neumann="all"), published, 1e-6, 1e-9)


def test_slit_as_a_named_line_inside_the_mesh(shapes):
    square = shapes.graded(2, 28, 5)
    x, y = square.points.T
    line = np.flatnonzero((y == 0) & (x >= 0))
    mesh = Mesh("triangle", square.points, square.cells, parts={"slit": Part(facets=np.c_[line[:-1], line[1:]])})
    assert lowest(mesh, 1, degree=4, dirichlet="all,slit")[0] == pytest.approx(8.3713297112, rel=2e-6)


def test_checkerboard(shapes):
    # By an independent high-order method, good to 1e-6. The second mode behaves like r^0.39 at the centre.
    reference = [0, 4.533851872, 6.250319386, 7.037074196, 22.341937335, 22.679192251]
    values = lowest(shapes.graded(2, 32, 6), 6, degree=4, diffusion="where(x*y > 0, 10, 1)", neumann="all")
    np.testing.assert_allclose(values, reference, rtol=1e-5, atol=1e-8)


def test_henon_heiles():
    published = [0.99859477260462, 1.99007676008316, 1.99007676008316, 2.95624298898781, 2.98532642806441]
    potential = "(x^2 + y^2)/2 + y*(x^2 - y^2/3)/sqrt(80)"
    values = lowest(box([(-10, 10)] * 2, 10, simplices=False), 5, degree=8, diffusion=0.5, potential=potential)
    np.testing.assert_allclose(values, published, rtol=1e-8)


def test_quartic_oscillator():
    published = [1.0603620904841828, 3.799673029801394, 7.455697937986739]
    np.testing.assert_allclose(lowest(box([-6, 6], 16), 3, degree=10, potential="x^4"), published, rtol=1e-10)


@pytest.mark.parametrize(("kind", "tolerance"), [("tetra", 2e-2), ("hexahedron", 5e-3)])
def test_hydrogen_in_an_octant(shapes, kind, tolerance):
    octant = shapes.mapped(shapes.unit(kind, 8), lambda p: 24 * p**3)
    s_levels = lowest(octant, 2, diffusion=0.5, potential="-1/r", neumann="left,bottom,front")
    p_level = lowest(octant, 1, diffusion=0.5, potential="-1/r", neumann="left,bottom")
    errors = np.r_[s_levels, p_level] / [-1 / 2, -1 / 8, -1 / 8] - 1
    assert -tolerance < errors.min() and errors.max() < 0  # Above the exact levels, as the integrals are right.


def test_radial_hydrogen_with_a_centrifugal_barrier():
    values = lowest(box([0, 100], 25), 3, degree=8, diffusion=0.5, potential="1/x^2 - 1/x")
    np.testing.assert_allclose(values, -0.5 / np.array([2, 3, 4]) ** 2, rtol=1e-8)


@pytest.mark.parametrize("gauge", ["[-y/2, x/2]", "[0, x]"])
def test_fock_darwin_levels_in_either_gauge(gauge):
    exact = sorted((2 * n + abs(m) + 1) * np.sqrt(1.25) - m / 2 for n in range(3) for m in range(-6, 7))
    mesh = box([(-6, 6)] * 2, 8, simplices=False)
    values = lowest(mesh, 6, degree=7, diffusion=0.5, potential="(x^2 + y^2)/2", vector_potential=gauge)
    np.testing.assert_allclose(values, exact[:6], rtol=1e-5)


def test_a_ring_feels_the_flux_through_it_with_the_right_sign():
    angles = np.arange(200) * np.pi / 100
    ring = Mesh("line", np.c_[np.cos(angles), np.sin(angles)], np.c_[np.arange(200), np.roll(np.arange(200), -1)])
    result = Problem(ring, vector_potential="[-0.8*y, 0.8*x]").solve(3)
    np.testing.assert_allclose(result.eigenvalues, (np.array([1, 0, 2]) - 0.8) ** 2, rtol=3e-3)
    assert result.modes[50, 0] / result.modes[0, 0] == pytest.approx(1j, abs=1e-5)  # exp(iθ)


def test_mathieu_band_edges():
    cell = {"degree": 8, "potential": "2*1.5*cos(2*x)", "periodic": "x"}
    centre, edge = (lowest(box([0, np.pi], 6), 3, bloch=k, **cell) for k in (0, 1))
    np.testing.assert_allclose(centre, [mathieu_a(0, 1.5), mathieu_b(2, 1.5), mathieu_a(2, 1.5)], rtol=1e-9)
    np.testing.assert_allclose(edge, [mathieu_b(1, 1.5), mathieu_a(1, 1.5), mathieu_b(3, 1.5)], rtol=1e-9)


@pytest.mark.parametrize("k", [0.4, 2.5])
def test_kronig_penney_bands_obey_their_dispersion_relation(k):
    E = lowest(box([0, 1], 4), 4, degree=10, potential="where(x < 0.25, 30, 0)", periodic="left:right", bloch=k)
    p, q = np.sqrt(E), np.sqrt(E - 30 + 0j)
    relation = np.cos(0.75 * p) * np.cos(0.25 * q) - (p / q + q / p) / 2 * np.sin(0.75 * p) * np.sin(0.25 * q)
    np.testing.assert_allclose(relation, np.cos(k), atol=1e-8)


def test_free_waves_on_a_hexagonal_lattice(shapes):
    lattice, k = np.array([[1, 0], [0.5, np.sqrt(0.75)]]), np.array([0.9, -0.4])
    cell = shapes.mapped(shapes.shuffled(shapes.unit("triangle", 8)), lambda p: p @ lattice)
    reciprocal = np.array(list(product(range(-2, 3), repeat=2))) @ (2 * np.pi * np.linalg.inv(lattice).T)
    result = Problem(cell, degree=4, periodic=[("left", "right"), ("top", "bottom")], bloch=k).solve(5)
    np.testing.assert_allclose(result.eigenvalues, np.sort(((k + reciprocal) ** 2).sum(axis=1))[:5], rtol=1e-6)
    wave = result.modes[:, 0] * np.exp(-1j * result.points @ k)
    np.testing.assert_allclose(wave, wave[0], rtol=1e-4)


@pytest.mark.parametrize("kind", ["tetra", "hexahedron"])
def test_three_dimensional_torus(shapes, kind):
    values = lowest(shapes.unit(kind, 6), 7, periodic="all")
    np.testing.assert_allclose(values, [0, *[4 * np.pi**2] * 6], rtol=2e-3, atol=1e-8)


@pytest.mark.parametrize("kind", ["line", "triangle", "hexahedron"])
def test_robin_against_its_transcendental_equation(shapes, kind):
    root = brentq(lambda w: 2 * w * np.cos(w) + 3 * np.sin(w), 2, 3)  # 2u' + 3u = 0 at x = 1, for u = sin(wx).
    values = lowest(shapes.unit(kind, 6), 1, diffusion=2, dirichlet="left", robin={"right": 3})
    assert values[0] == pytest.approx(2 * root**2, rel=1e-4)


def test_robin_inside_the_mesh_is_a_delta_potential():
    line = box([-20, 20], 20)
    mesh = Mesh("line", line.points, line.cells, parts={"well": Part(facets=np.array([[10]]))})
    assert lowest(mesh, 1, degree=8, robin={"well": -2})[0] == pytest.approx(-1)


def test_anisotropy_is_a_change_of_coordinates(shapes):
    stretch = np.array([[2, 0.5], [0, 1]])
    parallelogram = shapes.mapped(shapes.unit("triangle", 8), lambda p: p @ stretch.T)
    values = lowest(parallelogram, 3, degree=4, diffusion=stretch @ stretch.T)
    np.testing.assert_allclose(values, np.pi**2 * np.array([2, 5, 5]), rtol=1e-6)
