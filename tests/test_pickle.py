"""Every public object goes through `pickle`, as process pools need."""

import multiprocessing
import pickle
from concurrent.futures import ProcessPoolExecutor
from dataclasses import fields, is_dataclass
from functools import cache
from operator import methodcaller

import numpy as np
import pytest
import skfem
from skfem.helpers import dd, ddot, dot
from skfem.models.poisson import laplace

import femgrass as fg
from femgrass.equations.base import Equation

SQUARE = fg.box([(0, 1), (0, 1)], 3)
SOLID = {"young": lambda x: 1 + x[0], "poisson": 0.3, "density": 1}


def scalar():
    depth = 3
    return fg.Problem(
        SQUARE, potential=lambda x: depth * x[0], diffusion="1 + y", neumann=lambda x: x[0] == 0, refine=1
    )


def forms():
    basis = skfem.Basis(fg.to_skfem(SQUARE), skfem.ElementTriP2())
    weight = basis.interpolate(basis.doflocs[0] ** 2)
    return fg.FormProblem(
        basis, laplace, lambda u, v, _: (1 + dot(weight.grad, weight.grad)) * u * v, dirichlet=basis.get_dofs("left")
    )


def plate_forms():
    basis = skfem.Basis(skfem.MeshTri().refined(), skfem.ElementTriMorley())
    return fg.FormProblem(basis, skfem.BilinearForm(lambda u, v, _: ddot(dd(u), dd(v))), dirichlet="all").refined()


def progress():
    seen = []
    scalar().solve(1, callback=lambda step: seen.append(step) or step.vectors)
    return seen[-1]


@cache
def hydrogen():
    return fg.Molecule(["H", "H"], [[0, 0, 0], [0, 0, 0.74]])


EXAMPLES = {
    "Elasticity": [lambda: fg.Elasticity(SQUARE, **SOLID, plane="strain", fixed="left")],
    "Maxwell": [lambda: fg.Maxwell(SQUARE, permittivity=lambda x: 1 + x[0])],
    "Plate": [lambda: fg.Plate(SQUARE, **SOLID, thickness=0.01, clamped="all")],
    "FormProblem": [forms, plate_forms],
    "GroundState": [lambda: hydrogen().solve(accuracy=1e-2)],
    "Mesh": [lambda: SQUARE, lambda: fg.load_mesh("meshes/disk.msh")],
    "Modes": [lambda: forms().solve(2), lambda: fg.Problem(SQUARE).solve(1, accuracy=1e-3, bounds=True)],
    "Molecule": [hydrogen],
    "Problem": [scalar],
    "Progress": [progress],
    "Result": [lambda: fg.eigensolve(np.diag([1.0, 2, 3]), k=2)],
    "Study": [lambda: fg.refinement_study(scalar(), levels=1, k=1)],
    "predict_rate": [lambda: fg.predict_rate(scalar(), k=1)],
}


def assert_same(one, other):
    assert type(one) is type(other)
    if isinstance(one, Equation):
        assert all((S != T).nnz == 0 for S, T in zip(one.matrices(), other.matrices(), strict=True))
    elif isinstance(one, fg.Progress):
        assert_same(*((each.iteration, each.eigenvalues, each.vectors) for each in (one, other)))
    elif isinstance(one, fg.Molecule):
        assert_same(vars(one), vars(other))
    elif is_dataclass(one):
        assert_same(*({item.name: getattr(each, item.name) for item in fields(each)} for each in (one, other)))
    elif isinstance(one, dict):
        assert_same(list(one.items()), list(other.items()))
    elif isinstance(one, list | tuple):
        for pair in zip(one, other, strict=True):
            assert_same(*pair)
    else:
        np.testing.assert_equal(one, other)


@pytest.mark.parametrize("name", fg.__all__)
def test_a_public_name_and_what_it_makes_survive(name):
    public = getattr(fg, name)
    assert pickle.loads(pickle.dumps(public)) is public
    if isinstance(public, type) and issubclass(public, Exception):
        copied = pickle.loads(pickle.dumps(public("the cause")))
        assert type(copied) is public and str(copied) == "the cause"
    elif isinstance(public, type) or name in EXAMPLES:
        for make in EXAMPLES[name]:  # A new public class needs an example above.
            assert_same(pickle.loads(pickle.dumps(example := make())), example)
            if isinstance(example, Equation):
                assert_same(pickle.loads(pickle.dumps(result := example.solve(1))), result)


def test_progress_that_outlived_its_callback_keeps_all_but_the_vectors():
    seen = []
    scalar().solve(1, callback=seen.append)
    copied = pickle.loads(pickle.dumps(seen[-1]))
    assert copied.energy == seen[-1].energy
    with pytest.raises(fg.InputError, match="inside the callback"):
        _ = copied.vectors


def test_a_fresh_process_solves_problems_with_lambdas():
    problems = [
        fg.Problem(SQUARE, potential=lambda x, depth=depth: depth + 0 * x[0], neumann="all") for depth in (1, 2)
    ]
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        results = list(pool.map(methodcaller("solve", 1), problems))
    assert [result.eigenvalues[0] for result in results] == pytest.approx([1, 2])
