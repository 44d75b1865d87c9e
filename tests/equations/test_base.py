"""What every equation inherits, on its first two users."""

import numpy as np
import pytest
import skfem
from skfem.models.poisson import laplace

import femgrass as fg
from femgrass.equations.base import discretisation_of

SQUARE = fg.box([(0, 1), (0, 1)], 3)
BASIS = skfem.Basis(fg.to_skfem(SQUARE), skfem.ElementTriP2())
SCALAR = {"mesh": SQUARE, "periodic": "x", "bloch": [1, 0], "potential": "x", "refine": 1}
FORMS = {"basis": BASIS, "stiffness": laplace, "periodic": "x", "bloch": [1, 0], "dirichlet": "all", "refine": 1}


def assert_same_matrices(one, other):
    for S, T in zip(one.matrices(), other.matrices(), strict=True):
        assert S.shape == T.shape and abs(S - T).max() < 1e-13 * abs(T).max()


@pytest.mark.parametrize(
    ("kind", "arguments", "changes"),
    [
        *((fg.Problem, SCALAR, {"bloch": k}) for k in ([2, 0], [0, 0], None)),
        (fg.Problem, SCALAR, {"potential": None, "vector_potential": [1, 0]}),
        (fg.Problem, SCALAR, {"neumann": "top"}),
        (fg.Problem, SCALAR, {"dirichlet": "top"}),
        (fg.Problem, SCALAR, {"robin": {"top": 1}}),
        (fg.Problem, SCALAR, {"steklov": "top"}),
        (fg.Problem, SCALAR, {"periodic": "all"}),
        (fg.Problem, SCALAR, {"degree": 3}),
        (fg.Problem, SCALAR, {"refine": 0}),
        (fg.Problem, SCALAR, {"mesh": fg.box([(0, 2), (0, 1)], 2)}),
        (fg.FormProblem, FORMS, {"bloch": [2, 0]}),
        (fg.FormProblem, FORMS, {"dirichlet": "top"}),
        (fg.FormProblem, FORMS, {"stiffness": lambda u, v, _: u.grad[0] * v.grad[0]}),
        (fg.FormProblem, FORMS, {"mass": lambda u, v, _: 2 * u * v}),
        (fg.FormProblem, FORMS, {"basis": BASIS.with_element(skfem.ElementTriP1())}),
    ],
)
def test_replace_gives_the_problem_with_those_arguments_and_leaves_the_old_one(kind, arguments, changes):
    problem = kind(**arguments)
    problem.matrices()
    replaced = problem.replace(**changes)
    assert_same_matrices(replaced, kind(**arguments | changes))
    assert_same_matrices(replaced.refined(), kind(**arguments | changes).refined())
    assert_same_matrices(problem.replace(), kind(**arguments))


def test_replace_shares_the_mesh_the_numbering_and_the_pattern():
    problem = fg.Problem(**SCALAR)
    one, other = (discretisation_of(problem.replace(bloch=[k, 0], potential="y")) for k in (2, 3))
    assert one.mesh is problem.mesh and np.shares_memory(one.matrices()[0].indices, other.matrices()[0].indices)


def test_forms_are_assembled_once_for_all_solves_and_wave_vectors():
    calls = []
    problem = fg.FormProblem(**FORMS | {"mass": lambda u, v, _: calls.append(1) or u * v})
    A, _ = problem.matrices()
    count, A.data[:] = len(calls), 0  # The copy is the user's to change.
    for k in (1, 2):
        assert problem.replace(bloch=[k, 0]).solve(1).eigenvalues == pytest.approx(np.pi**2 + k**2, rel=1e-3)
    assert problem.solve(1).eigenvalues == pytest.approx(np.pi**2 + 1, rel=1e-3) and len(calls) == count


@pytest.mark.parametrize(("kind", "arguments"), [(fg.Problem, SCALAR), (fg.FormProblem, FORMS)])
def test_an_empty_interval_gives_no_modes(kind, arguments):
    assert kind(**arguments).solve(interval=(1, 2)).evaluate([[0.5, 0.5]]).shape == (1, 0)


def test_replace_checks_its_arguments_at_once():
    problem = fg.Problem(SQUARE)
    with pytest.raises(fg.InputError, match="unknown argument 'potental'; did you mean potential"):
        problem.replace(potental=1)
    with pytest.raises(fg.InputError, match="no part named 'lid'"):
        problem.replace(dirichlet="lid")


def test_the_repr_names_the_equation_its_arguments_and_its_mesh():
    text = repr(fg.Problem(SQUARE, degree=3, potential="x^2", density=np.cos, refine=1))
    assert text.startswith("<Problem of degree 3 with potential='x^2', density=cos on <Mesh of 72 triangle cells")


def test_the_rate_of_forms_is_predicted_as_that_of_the_same_problem():
    forms = fg.FormProblem(BASIS, laplace, dirichlet="all", refine=2)
    ours, theirs = (fg.predict_rate(problem, k=1) for problem in (forms, fg.Problem(SQUARE, refine=2)))
    assert ours.gap == pytest.approx(3 * np.pi**2, rel=1e-3) and ours.rate == pytest.approx(theirs.rate, rel=0.05)
