"""Results and checkpoints that the release 2af1a84 stored open whole, and runs go on from them.

That release made the folder `files` by running this file as a script. Never make it again with a later one.
"""

import json
import shutil
from collections.abc import Mapping
from pathlib import Path

import numpy as np
import pytest
import skfem
from skfem.helpers import ddot, grad

import femgrass as fg

FILES = Path(__file__).parent / "files"
KINDS = {
    "result": "Result",
    "checkpoint": "Result",
    "modes": "Modes",
    "complex-modes": "Modes",
    "curved-modes": "Modes",
    "vector-modes": "Modes",
    "adapted-modes": "AdaptedModes",
    "ground-state": "GroundState",
    "ground-state-on-mesh": "GroundState",
}
POINTS = np.array([[0.3, 0.4, 0.1], [0.6, 0.2, -0.5]])
pytestmark = pytest.mark.filterwarnings("ignore::femgrass.FemgrassWarning")


def string():
    return fg.Problem(fg.box([0, np.pi], 150))


def square():
    return fg.Problem(fg.box([(0, 1), (0, 1)], 3))


def hydrogen():
    return fg.Molecule("H H", [[0, 0, -0.37], [0, 0, 0.37]])


def functions(result):
    """What a result computes from its fields."""
    if isinstance(result, fg.Modes):
        return result.evaluate(POINTS[:, : result.points.shape[1]])
    if isinstance(result, fg.GroundState):
        return np.stack([result.density(POINTS), result.orbital(0, POINTS)])
    return np.array([result.iterations, result.rate, result.converged])


def assert_holds(value, stored, arrays, where):
    """Compare with the manifest, as the API page describes it."""
    if isinstance(stored, list):
        assert len(value) == len(stored), where
        for place, item in enumerate(stored):
            assert_holds(value[place], item, arrays, f"{where}[{place}]")
    elif isinstance(stored, dict) and "map" in stored:
        for key, item in stored["map"].items():
            part = value[key] if isinstance(value, Mapping) else getattr(value, key)
            assert_holds(part, item, arrays, f"{where}.{key}")
    elif isinstance(stored, dict):
        np.testing.assert_array_equal(value, arrays[stored["array"]], where, strict=True)
    else:
        assert value == stored, where


@pytest.mark.parametrize("name", KINDS)
def test_a_file_opens_whole_and_can_be_saved_again(name, tmp_path):
    fg.Result.load(FILES / f"{name}.npz").save(tmp_path / "again.npz")
    with np.load(FILES / f"{name}.npz") as arrays, np.load(FILES / "functions.npz") as expected:
        content = json.loads(arrays["manifest"].tobytes())["content"]["map"]
        for result in map(fg.Result.load, (FILES / f"{name}.npz", tmp_path / "again.npz")):
            assert type(result).__name__ == content["kind"] == KINDS[name]
            assert_holds(result, content["fields"], arrays, name)
            np.testing.assert_allclose(functions(result), expected[name], rtol=1e-9, atol=1e-12)
            assert repr(result)


def test_a_run_resumes_from_a_checkpoint(tmp_path):
    path = shutil.copy(FILES / "checkpoint.npz", tmp_path)
    saved = fg.Result.load(path)
    result = string().solve(2, method="geodesic", checkpoint=path)
    assert not saved.converged
    assert result.history[0].energy == pytest.approx(saved.energy, rel=1e-10)
    np.testing.assert_allclose(result.eigenvalues, [1, 4], rtol=1e-7)


def test_an_adaptive_run_resumes_from_a_checkpoint(tmp_path):
    path = shutil.copy(FILES / "adapted-modes.npz", tmp_path)
    before = [level.dofs for level in fg.Result.load(path).levels]
    result = square().solve(1, accuracy=1e-4, checkpoint=path)
    assert [level.dofs for level in result.levels][: len(before)] == before
    assert result.eigenvalues[0] == pytest.approx(2 * np.pi**2, rel=1e-4)


def test_a_molecule_resumes_from_a_checkpoint(tmp_path):
    path = shutil.copy(FILES / "ground-state.npz", tmp_path)
    saved = fg.Result.load(path)
    state = hydrogen().solve(accuracy=1e-2, checkpoint=path)
    assert state.history[0].energy == pytest.approx(saved.energy, abs=1e-8)


def record():
    square_of_vectors = skfem.Basis(skfem.MeshTri().refined(2), skfem.ElementVector(skfem.ElementTriP1()))
    results = {
        "result": fg.eigensolve(np.diag([1.0, 2, 2, 3, 5, 8]), k=2, verify=True),
        "checkpoint": string().solve(2, method="geodesic", maxiter=2, checkpoint=FILES / "checkpoint.npz"),
        "modes": square().solve(1, bounds=True),
        "complex-modes": fg.Problem(fg.box([0, 1], 8), periodic="x", bloch=[1.0]).solve(2),
        "curved-modes": fg.Problem(skfem.MeshTri2.init_circle(1)).solve(1),
        "vector-modes": fg.FormProblem(square_of_vectors, lambda u, v, _: ddot(grad(u), grad(v))).solve(3),
        "adapted-modes": square().solve(1, accuracy=1e-3),
        "ground-state": hydrogen().solve(accuracy=1e-2),
        "ground-state-on-mesh": hydrogen().solve(mesh=fg.box([(-4, 4)] * 3, 3)),
    }
    del results["checkpoint"]
    for name, result in results.items():
        result.save(FILES / f"{name}.npz")
    np.savez(FILES / "functions.npz", **{name: functions(fg.Result.load(FILES / f"{name}.npz")) for name in KINDS})


if __name__ == "__main__":
    record()
