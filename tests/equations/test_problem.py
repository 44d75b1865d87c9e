import pickle
import re
from dataclasses import replace

import numpy as np
import pytest
import skfem

from femgrass.base.errors import FemgrassWarning, InputError
from femgrass.equations.scalar import Problem
from femgrass.mesh.box import box
from femgrass.mesh.mesh import Mesh, Part


@pytest.fixture
def plate():
    """The unit square in two halves, with fields."""
    mesh = box([(0, 1)] * 2, 4)
    west = mesh.points[mesh.cells, 0].mean(axis=1) < 0.5
    extra = {
        "west": Part(cells=np.flatnonzero(west)),
        "2": Part(cells=np.flatnonzero(~west)),
        "plate": Part(cells=np.arange(32)),
        "middle": Part(facets=np.c_[10:14, 11:15]),
        "centre": Part(vertices=np.array([12])),
        "left, again": mesh.parts["left"],
    }
    step = np.where(west, 1, 5)
    cell_data = {"step": step, "Young's modulus": step[:, None], "tensor": np.outer(step, np.eye(3).ravel())}
    point_data = {"ramp": 1 + mesh.points[:, 0], "wind": np.c_[mesh.points[:, ::-1], np.zeros(25)]}
    return replace(mesh, parts=mesh.parts | extra, cell_data=cell_data, point_data=point_data)


def assert_same(mesh, first, second):
    for one, other in zip(*(Problem(mesh, refine=1, **given).matrices() for given in (first, second)), strict=True):
        assert abs(one - other).max() < 1e-12 * abs(other).max()


@pytest.mark.parametrize("role", ["diffusion", "potential", "density"])
@pytest.mark.parametrize(
    "step",
    [
        {"west": 1, 2: 5},
        {"all": "5", "west": lambda x: 1},
        "step",
        "Young's modulus",
        "(2*step + 0*ramp)/2",
        lambda x: np.where(x[0] < 0.5, 1, 5),
        lambda x: [1 if each < 0.5 else 5 for each in x[0]],
    ],
)
def test_every_form_of_a_coefficient_gives_the_same_matrices(plate, role, step):
    assert_same(plate, {role: step}, {role: "where(x < 0.5, 1, 5)"})


@pytest.mark.parametrize(
    ("role", "first", "second"),
    [
        ("density", "ramp", "1 + x"),
        ("potential", np.float32(2), "2 + z"),
        ("diffusion", "tensor", "step"),
        ("diffusion", {"west": 1, "all": [5, 5]}, "step"),
        ("diffusion", "[1, 1 + x]", lambda x: [[1, 0], [0, 1 + x[0]]]),
        ("diffusion", [["2", "x/2"], ["x/2", 1]], "[[2, x/2], [x/2, 1]]"),
        ("diffusion", lambda x: np.diag([1, 3]), (1, 3)),
        ("vector_potential", "wind", lambda x: x[::-1]),
        ("robin", {"top": "ramp"}, {"top": lambda x: 1 + x[0]}),
        ("robin", {"top": {"west": 1, "all": 5}}, {"top": "step"}),
    ],
)
def test_fields_vectors_and_matrices_may_be_spelt_in_several_ways(plate, role, first, second):
    assert_same(plate, {role: first}, {role: second})


def test_a_field_that_is_named_like_a_coordinate_is_pointed_out(plate):
    with pytest.warns(FemgrassWarning, match="r is the coordinate"):
        Problem(replace(plate, cell_data={"r": np.ones(32)}), density="r")


def test_a_function_may_overwrite_its_argument(plate):
    def careless(x):
        x += 1
        return x[0]

    assert_same(plate, {"diffusion": careless, "density": "1 + y"}, {"diffusion": "1 + x", "density": "1 + y"})


@pytest.mark.parametrize(
    ("conditions", "dofs"),
    [
        ({}, 9),
        ({"neumann": "all"}, 25),
        ({"dirichlet": []}, 25),
        ({"dirichlet": "left"}, 20),
        ({"dirichlet": "left, again"}, 20),
        ({"dirichlet": "left, right"}, 15),
        ({"dirichlet": ["left", lambda x: x[0] > 0.99]}, 15),
        ({"neumann": "left"}, 12),
        ({"neumann": "left", "dirichlet": "all"}, 12),
        ({"neumann": "all", "dirichlet": "left"}, 20),
        ({"neumann": "top", "dirichlet": "left"}, 20),
        ({"robin": {"left": 1}}, 12),
        ({"robin": {"all": 1}, "dirichlet": "left"}, 20),
        ({"dirichlet": "all,middle"}, 6),
        ({"dirichlet": "centre"}, 24),
        ({"periodic": "x"}, 12),
        ({"periodic": "x", "neumann": "all"}, 20),
        ({"periodic": "x", "dirichlet": "top"}, 16),
        ({"periodic": "left:right, y"}, 16),
    ],
)
def test_conditions_share_out_the_boundary(plate, conditions, dofs):
    assert Problem(plate, degree=1, **conditions).dofs == dofs


def test_dirichlet_on_an_edge_of_a_solid_fixes_its_midpoints_too():
    cube = box([(0, 1)] * 3, 2)
    mesh = replace(cube, parts={"hinge": Part(edges=np.array([[0, 1], [2, 1]]))})
    assert Problem(mesh, dirichlet="hinge", refine=1).dofs == 9**3 - 9


def test_a_cell_may_be_its_own_periodic_neighbour(spectrum):
    values = spectrum(Problem(box([0, 1], 1), degree=12, periodic="x", bloch="pi/2"), 2)
    np.testing.assert_allclose(values, [(np.pi / 2) ** 2, (3 * np.pi / 2) ** 2])


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"dirichlet": "lft"}, "no part named 'lft'; its names are '2', 'bottom'"),
        ({"robin": {"lft": 1}}, "no part named 'lft'"),
        ({"dirichlet": "west"}, "'west' is not a boundary; the boundaries are 'bottom'"),
        ({"neumann": "middle"}, "lies inside the mesh"),
        ({"neumann": "centre"}, "is not a boundary"),
        ({"dirichlet": "left", "neumann": "left,top"}, "dirichlet and neumann both cover 4 facets"),
        ({"dirichlet": "left", "periodic": "x"}, "dirichlet and periodic 'x' both cover"),
        ({"dirichlet": "all", "neumann": "all"}, "cannot both take the whole boundary"),
        ({"dirichlet": lambda x: x[0] > 2}, "no boundary facet"),
        ({"dirichlet": lambda x: x[0]}, "True or False"),
        ({"dirichlet": iter(["left"])}, "not by a list_iterator"),
        ({"dirichlet": True}, "not by a bool"),
        ({"dirichlet": {"left": 0}}, "not by a dict"),
        ({"robin": 2}, "robin must map names"),
        ({"robin": {"all": "1/0"}}, "the Robin coefficient is not finite"),
        ({"periodic": "z"}, "neither an axis (x, y) nor a pair"),
        ({"periodic": True}, "neither an axis"),
        ({"periodic": "left:top"}, "not a translate"),
        ({"periodic": "left:west"}, "not a boundary"),
        ({"bloch": [1, 0]}, "bloch needs periodic"),
        ({"periodic": "x", "bloch": 1}, "wave vector of length 2"),
        ({"periodic": "x", "bloch": [1j, 0]}, "real wave vector"),
        ({"potential": "2x"}, "potential: an operator is missing"),
        ({"potential": "stp"}, "the names are x, y, z, r, ramp, step"),
        ({"potential": np.nan}, "the potential is not finite at ("),
        ({"potential": 1j}, "must be real"),
        ({"potential": lambda x: 1j * x[0]}, "potential: values must be real"),
        ({"potential": lambda x: None}, "expected numbers, not NoneType"),
        ({"potential": lambda x: x}, "potential: expected one value at each point, not 2"),
        ({"potential": lambda x: x.T}, "points come last"),
        ({"potential": lambda x: -1 / np.linalg.norm(x)}, "reduce it with axis=0"),
        ({"diffusion": lambda x: [1 + x[0], 1 + np.sum(x**2)]}, "reduce it with axis=0"),
        ({"robin": {"top": lambda x: np.max(x[0])}}, "reduce it with axis=0"),
        ({"potential": np.ones(32)}, "as a field of the mesh"),
        ({"density": 0}, "the density is not positive"),
        ({"density": "x - 0.2"}, "the density is not positive at (0."),
        ({"density": {"west": 1}}, "16 cells lie in none of the regions"),
        ({"density": {"west": 1, "plate": 2}}, "'west' and 'plate' overlap"),
        ({"density": {"left": 1}}, "'left' is not a region"),
        ({"diffusion": -1}, "the diffusion is not positive"),
        ({"diffusion": [[1, 2], [2, 1]]}, "not positive definite"),
        ({"diffusion": [[1, 0.5], [0, 1]]}, "not symmetric"),
        ({"diffusion": [[1, 0], [1]]}, "equal lengths"),
        ({"diffusion": [1]}, "a diagonal of 2 or a 2 × 2 matrix"),
        ({"vector_potential": "x"}, "expected 2 components"),
        ({"vector_potential": [0, 0, 1]}, "further components must be 0"),
        ({"degree": 17}, "from 1 to 16"),
        ({"degree": 1.5}, "degree must be a whole number"),
        ({"refine": -1}, "refine must be a whole number"),
        ({"refine": 15}, "refining 15 times, to about 6.87e+10 unknowns, would need about"),
        ({"refine": 10**9}, "GB of memory"),
    ],
)
def test_bad_input_names_its_cause(plate, arguments, cause):
    with pytest.raises(InputError, match=re.escape(cause)):
        Problem(plate, **arguments).matrices()


def test_on_a_line_a_function_may_treat_x_as_the_coordinate():
    oscillator = Problem(box([-8, 8]), degree=4, potential=lambda x: x**2)
    np.testing.assert_allclose(oscillator.solve(2).eigenvalues, [1, 3], rtol=1e-8)


@pytest.mark.parametrize("unit", [1e-3, 1e3])
def test_a_curved_mesh_is_scaled_with_its_midpoints(shapes, unit):
    curved = shapes.mapped(box([(0, 1)] * 2, 8), lambda p: p + 0.1 * p**2, curved=True)
    with pytest.raises(InputError, match="move a mesh's midpoints with its points"):
        Problem(replace(curved, points=unit * curved.points))
    scaled = Problem(replace(curved, points=unit * curved.points, midpoints=unit * curved.midpoints))
    np.testing.assert_allclose(scaled.solve(1).eigenvalues, 2 * (np.pi / (1.1 * unit)) ** 2, rtol=1e-3)


def test_periodic_faces_with_equal_nodes_but_other_diagonals_are_refused():
    corners = np.array([[x, y, z] for x in (0.0, 1) for y in (0, 1) for z in (0, 1)])
    five = np.array([[0, 3, 5, 6], [1, 0, 3, 5], [2, 0, 3, 6], [4, 0, 5, 6], [7, 3, 5, 6]], np.int32)
    with pytest.raises(InputError, match="not a translate"):
        Problem(Mesh("tetra", corners, five), periodic="x", neumann="all").matrices()


@pytest.mark.parametrize(("k", "cause"), [(50, "only 49 unknowns"), (0, "whole number"), (2.0, "whole number")])
def test_an_impossible_k_is_refused(plate, k, cause):
    with pytest.raises(InputError, match=cause):
        Problem(plate).solve(k)


def test_too_many_modes_for_memory_are_refused_before_assembly():
    def never(x):
        raise AssertionError("assembly began")

    with pytest.raises(InputError, match="GB of memory"):
        Problem(box([0, 1], 10**6), degree=1, potential=never).solve(900_000)


def test_a_mesh_with_no_free_node_says_what_to_do():
    with pytest.raises(InputError, match="refine the mesh or raise the degree"):
        Problem(box([(0, 1)] * 2, 1), degree=1).solve(1)


def test_a_scikit_fem_mesh_is_taken_and_options_reach_the_solver(spectrum):
    problem = Problem(skfem.MeshTri().refined(2), potential=lambda x: x[0] ** 2)
    result = problem.solve(k=3, method="geodesic", tol=1e-8)
    assert result.method == "geodesic"
    np.testing.assert_allclose(result.eigenvalues, spectrum(problem, 3), rtol=1e-10)


def test_refining_leaves_the_coarse_problem_alone(plate):
    coarse = Problem(plate, degree=1)
    assert (coarse.refined(2).dofs, coarse.dofs) == (15**2, 3**2)


@pytest.mark.parametrize("kind", ["triangle", "quad", "tetra", "hexahedron"])
def test_a_vector_potential_must_be_periodic_along_the_sides(shapes, kind):
    mesh = shapes.shuffled(shapes.unit(kind, 2))
    rest = ["0"] * (mesh.dimension - 2)
    with pytest.raises(InputError, match="periodic 'x': the vector potential jumps by"):
        Problem(mesh, vector_potential=["0", "x", *rest], periodic="x")
    for sound in (["-y", "0"], ["x", "y"], ["0", "1000*sin(2*pi*x)"]):
        assert Problem(mesh, vector_potential=[*sound, *rest], periodic="x").dofs


def test_a_constant_vector_is_not_taken_for_the_values_at_as_many_points():
    wire = Mesh("line", [[0, 0, 0], [1, 2, 2]], [[0, 1]])  # Its rule has three points.
    given = ({"diffusion": each, "neumann": "all"} for each in (lambda x: np.array([1, 2, 3]), [1, 2, 3]))
    one, other = (Problem(wire, degree=1, potential="r", **each).matrices()[0].toarray() for each in given)
    np.testing.assert_allclose(one, other)


def test_a_function_that_fails_is_told_how_it_was_called(plate):
    with pytest.raises(TypeError, match=re.escape("x (coordinate, point)")):
        Problem(plate, potential=lambda x, y: x * y).matrices()


@pytest.mark.parametrize(
    ("option", "cause"),
    [
        ("tolerance", "did you mean tol?"),
        ("max_iter", "did you mean maxiter?"),
        ("acuracy", "did you mean accuracy?"),
        ("sigma", "target= finds the modes nearest"),
        ("colour", "the options are k, accuracy"),
        ("refine", "an argument of the problem"),
    ],
)
def test_an_unknown_option_names_the_nearest(plate, option, cause):
    with pytest.raises(InputError, match=re.escape(cause)):
        Problem(plate).solve(2, **{option: 1})


def test_a_problem_can_be_pickled(plate):
    problem = Problem(plate, refine=1, potential="x*step", density={"west": 2, "all": 1}, robin={"top": 1}).refined()
    for copied, own in zip(pickle.loads(pickle.dumps(problem)).matrices(), problem.matrices(), strict=True):
        assert (copied != own).nnz == 0


def test_a_sweep_through_a_closure_is_not_served_old_matrices():
    calls, level = [], [0.0]
    problem = Problem(box([0, np.pi], 40), potential=lambda x: calls.append(1) or level[0] + 0 * x[0])
    for level[0] in (0.0, 3.0):
        assert problem.solve(1).eigenvalues[0] == pytest.approx(1 + level[0])
    count = len(calls)
    problem.solve(2)
    assert len(calls) == count
