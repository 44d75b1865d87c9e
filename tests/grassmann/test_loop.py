"""Stopping, history, Ctrl-C, checkpoints and stored results."""

import json
import signal
import subprocess
import sys
import zipfile
from dataclasses import fields

import numpy as np
import pytest
import scipy.sparse as sp

import femgrass as fg


def test_the_callback_sees_the_history_in_the_users_order(grid):
    A, M, _ = grid((75, 70), [1, 0.77])
    seen = []
    result = fg.eigensolve(
        A, M, 2, callback=lambda now: seen.append((now.iteration, now.energy, now.residual, now.vectors))
    )
    assert [entry[:3] for entry in seen] == list(result.history)
    assert len(seen) == result.iterations + 1
    for _, energy, _, X in seen:
        assert np.trace(X.T @ A @ X) == pytest.approx(energy, rel=1e-10)


def test_vectors_that_were_not_taken_in_the_callback_are_refused(rectangle):
    seen = []
    fg.eigensolve(*rectangle[:2], 2, callback=seen.append)
    with pytest.raises(fg.InputError, match="inside the callback"):
        _ = seen[0].vectors


def test_minimize_takes_a_step_of_any_type_of_number():
    d, x0 = np.arange(1.0, 4)[:, None], np.full((3, 1), 3**-0.5)
    with pytest.warns(fg.ConvergenceWarning):
        result = fg.minimize(lambda X: (np.vdot(X, d * X), d * X), x0, step=np.float32(0.25), maxiter=1)
    assert result.step == 0.25
    np.testing.assert_allclose(abs(result.vectors[:, 0]), np.array([5, 4, 3]) / 50**0.5)


def test_tol_bounds_the_residual_in_the_norm_of_the_inverse(rectangle):
    A, M, _ = rectangle
    result = fg.eigensolve(A, M, 3, method="geodesic", preconditioner="exact", tol=1e-4)
    R = A @ result.vectors - M @ result.vectors * result.eigenvalues
    expected = np.sqrt(np.sum(R * np.linalg.solve(A.toarray(), R), axis=0) / result.eigenvalues)
    np.testing.assert_allclose(result.residuals, expected, rtol=1e-3, atol=1e-12)
    assert 5e-5 < expected.max() <= 1e-4


def test_maxiter_warns_at_the_callers_line(rectangle):
    with pytest.warns(fg.ConvergenceWarning, match="raise maxiter") as caught:
        result = fg.eigensolve(*rectangle[:2], 3, maxiter=2)
    assert (result.status, result.iterations, caught[0].filename) == ("max-iterations", 2, __file__)


def test_a_step_too_large_stalls_and_returns_the_best_iterate(rectangle):
    with pytest.warns(fg.ConvergenceWarning, match="step may be too large"):
        result = fg.eigensolve(*rectangle[:2], 3, step=5)
    assert result.status == "stalled"
    assert result.energy == min(record.energy for record in result.history[1:])


@pytest.mark.parametrize("method", ["lobpcg", "diis"])
def test_ctrl_c_keeps_the_best_result(rectangle, method):
    A, M, _ = rectangle
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    with pytest.warns(fg.ConvergenceWarning, match="interrupted"):
        result = fg.eigensolve(
            A, M, 3, method=method, callback=lambda now: now.iteration == 2 and signal.raise_signal(signal.SIGINT)
        )
    assert signal.signal(signal.SIGINT, previous) is signal.default_int_handler
    assert (result.status, result.iterations) == ("interrupted", 2)
    assert np.trace(result.vectors.T @ A @ result.vectors) == pytest.approx(result.history[-1].energy)


@pytest.mark.skipif(sys.platform == "win32", reason="needs SIGKILL")
def test_a_killed_run_resumes(rectangle, assert_modes, tmp_path):
    A, M, exact = rectangle
    sp.save_npz(tmp_path / "A.npz", A)
    sp.save_npz(tmp_path / "M.npz", M)
    program = """
import os, signal, time, scipy.sparse as sp, femgrass as fg
def callback(now):
    if now.iteration == 8:
        time.monotonic = lambda clock=time.monotonic: clock() + 3600
    if now.iteration == 10:
        os.kill(os.getpid(), signal.SIGKILL)
fg.eigensolve(sp.load_npz("A.npz"), sp.load_npz("M.npz"), 3, method="geodesic", checkpoint="run.npz", callback=callback)
"""
    assert subprocess.run([sys.executable, "-c", program], cwd=tmp_path, check=False).returncode == -signal.SIGKILL
    saved = fg.Result.load(tmp_path / "run.npz")
    result = fg.eigensolve(A, M, 3, method="geodesic", checkpoint=tmp_path / "run.npz")
    assert_modes(result, A, M, exact)
    assert result.history[0].energy == pytest.approx(saved.energy, rel=1e-12)
    assert saved.iterations > 0
    assert abs(saved.iterations + result.iterations - fg.eigensolve(A, M, 3, method="geodesic").iterations) <= 1


def test_a_checkpoint_never_overwrites_other_work(rectangle, tmp_path):
    A, M, _ = rectangle
    path = tmp_path / "run.npz"
    fg.eigensolve(A, M, 3, checkpoint=path)
    for content, message in ((path.read_bytes(), "holds 3 modes"), (b"my thesis", "not a femgrass result")):
        path.write_bytes(content)
        with pytest.raises(fg.InputError, match=message):
            fg.eigensolve(A, M, 2, checkpoint=path)
        assert path.read_bytes() == content


def test_a_result_is_stored_whole(rectangle, tmp_path):
    result = fg.eigensolve(*rectangle[:2], 3, method="geodesic", verify=True)
    result.save(tmp_path / "résultat")
    loaded = fg.Result.load(tmp_path / "résultat")
    for item in fields(result):
        np.testing.assert_equal(getattr(loaded, item.name), getattr(result, item.name))
    assert (loaded.converged, loaded.rate) == (True, result.rate)
    assert [path.name for path in tmp_path.iterdir()] == ["résultat"]


def test_a_failed_save_leaves_the_old_file(rectangle, tmp_path, monkeypatch):
    def full_disk(*_, **__):
        raise OSError(28, "No space left on device")

    (path := tmp_path / "result.npz").write_text("old")
    monkeypatch.setattr(np.lib.format, "write_array", full_disk)
    with pytest.raises(fg.InputError, match="No space left"):
        fg.eigensolve(*rectangle[:2], 3).save(path)
    assert [(entry, entry.read_text()) for entry in tmp_path.iterdir()] == [(path, "old")]


def write_by_hand(path, content, version=1, **arrays):
    manifest = json.dumps({"format": "femgrass", "version": version, "content": content})
    np.savez(path, manifest=np.frombuffer(manifest.encode(), np.uint8), **arrays)


def test_format_version_1_opens(tmp_path):
    stored = {name: {"array": name} for name in ("eigenvalues", "vectors", "residuals")}
    stored |= {"energy": 2.0, "status": "converged", "method": "cg", "history": [[0, 3.0, 0.5], [1, 2.0, 0.125]]}
    stored |= {"step": None, "warnings": ["mind"], "verified": True, "verification": "inertia"}
    stored |= {name: {"array": "eigenvalues"} for name in ("error_estimates", "lower_bounds", "upper_bounds")}
    content = {"map": {"kind": "Result", "fields": {"map": stored}}}
    write_by_hand(tmp_path / "v1.npz", content, eigenvalues=[2.0], vectors=[[0.6], [0.8]], residuals=[0.125])
    result = fg.Result.load(tmp_path / "v1.npz")
    assert (result.converged, result.rate, result.warnings, result.upper_bounds[0]) == (True, 0.25, ("mind",), 2.0)
    assert result.vectors.tolist() == [[0.6], [0.8]]


def test_newer_damaged_and_pickled_files_are_refused(rectangle, tmp_path):
    path = tmp_path / "result.npz"
    write_by_hand(path, None, version=2)
    with pytest.raises(fg.InputError, match="needs a newer femgrass"):
        fg.Result.load(path)
    write_by_hand(path, {"array": "objects"}, objects=np.array([{}]))
    assert zipfile.is_zipfile(path)
    with pytest.raises(fg.InputError, match="not a femgrass result"):
        fg.Result.load(path)
    fg.eigensolve(*rectangle[:2], 3).save(path)
    path.write_bytes(path.read_bytes()[:-100])
    with pytest.raises(fg.InputError, match="damaged"):
        fg.Result.load(path)
