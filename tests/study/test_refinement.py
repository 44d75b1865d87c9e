import csv
import json

import numpy as np
import pytest

import femgrass as fg
from femgrass.study.refinement import extrapolate

ROD = fg.Problem(fg.box([0, np.pi], 16), degree=1)


@pytest.fixture(scope="module")
def study():
    return fg.refinement_study(ROD, levels=3, k=2)


def test_each_run_has_the_eigenvalues_of_its_mesh(study):
    assert study.converged
    assert len(study.runs) == 9
    for run in study.runs:
        h = np.pi / (16 * 2**run.level)
        cosines = np.cos(h * np.array([1, 2]))
        assert run.eigenvalues == pytest.approx(6 / h**2 * (1 - cosines) / (2 + cosines), rel=1e-9)
        assert len(run.residual_history) == run.iterations + 1
        assert 0 < run.iteration_seconds < run.seconds


def test_orders_and_limits_approach_the_exact_ones(study):
    assert study.orders == pytest.approx([2, 2], abs=0.01)
    assert (abs(study.limits - [1, 4]) < abs(study.runs[-1].eigenvalues - [1, 4]) / 100).all()
    assert np.isnan([run.orders for run in study.runs if run.level < 2]).all()


def test_every_level_and_method_starts_from_the_same_function():
    starts = []

    def keep(progress):
        if progress.iteration == 0:
            starts.append(progress.energy)

    study = fg.refinement_study(
        fg.Problem(fg.box([(0, 1), (0, 1.7)], 16)), levels=2, k=2, tol=1e-4, preconditioner="exact", callback=keep
    )
    excess = np.array(starts) / [run.eigenvalues.sum() for run in study.runs] - 1
    assert len(set(starts[:3])) == len(set(starts[3:])) == 1
    assert excess[3] == pytest.approx(excess[0], rel=0.1)


def test_extrapolation_is_exact_for_a_power_and_silent_without_one():
    h = np.array([[4], [2], [1]]) / 10
    orders, limits = extrapolate(*(7 + [3, -2] * h ** [4 / 3, 2]), noise=1e-12)
    assert (orders, limits) == (pytest.approx([4 / 3, 2]), pytest.approx([7, 7]))

    noise, oscillating, diverging = [3e-14, 1e-14, 0], [3, 1, 2], [4, 3, 1]
    orders, limits = extrapolate(*np.array([noise, oscillating, diverging]).T, noise=1e-12)
    assert np.isnan(orders).all()
    assert limits == pytest.approx([0, np.nan, np.nan], nan_ok=True)


def test_zero_eigenvalue_gets_no_order_from_rounding():
    free = fg.Problem(fg.box([0, 1], 8), neumann="all")
    for k in (1, 2):
        study = fg.refinement_study(free, levels=3, k=k, methods="lobpcg")
        assert np.isnan(study.orders[0])
        assert abs(study.limits[0]) < 1e-9


def test_csv_and_json_hold_every_digit(study, tmp_path):
    study.save(tmp_path / "study.csv")
    study.save(tmp_path / "study.json")
    rows = list(csv.DictReader((tmp_path / "study.csv").read_text().splitlines()))
    runs = json.loads((tmp_path / "study.json").read_text())["runs"]
    expected = [run.eigenvalues[1] for run in study.runs]
    assert [float(row["eigenvalue_2"]) for row in rows] == [run["eigenvalues"][1] for run in runs] == expected
    assert (rows[0]["order_1"], runs[0]["orders"][0]) == ("", None)


def test_ctrl_c_between_runs_keeps_those_so_far():
    def interrupt(run):
        if run.level == 1:
            raise KeyboardInterrupt

    with pytest.warns(fg.ConvergenceWarning, match="after 2 of 4 runs"):
        study = fg.refinement_study(ROD, k=1, methods="lobpcg", after_run=interrupt)
    assert ([run.level for run in study.runs], study.converged) == ([0, 1], False)


def test_ctrl_c_inside_a_run_ends_the_study():
    def interrupt(_):
        raise KeyboardInterrupt

    with pytest.warns(fg.ConvergenceWarning):
        study = fg.refinement_study(ROD, k=1, callback=interrupt)
    assert [run.status for run in study.runs] == ["interrupted"]


@pytest.mark.parametrize(
    ("keywords", "cause"),
    [
        ({"levels": 0}, "levels"),
        ({"levels": 60}, "memory"),
        ({"methods": []}, "at least one"),
        ({"methods": ["cg", "newton"]}, "newton"),
        ({"method": "cg"}, "methods="),
        ({"methods": 3}, "unknown method"),
        ({"after_run": 3}, "must be a function"),
        ({"x0": np.ones(15)}, "one mesh"),
        ({"preconditioner": np.eye(15)}, "one mesh"),
    ],
)
def test_bad_request_is_refused(keywords, cause):
    with pytest.raises(fg.InputError, match=cause):
        fg.refinement_study(ROD, **keywords)
