"""Problems whose cells are shared among ranks, against the serial solver. programs/meshes.py holds the problems."""

import pytest

FEW = ("lshape", "lshape, algorithm 1", "tetrahedra", "no hierarchy")
MEETING = ("periodic", "fewer unknowns than ranks")  # Four pieces meet at a node; some own nothing.
RUNS = {1: FEW, 2: FEW, 3: (), 4: FEW + MEETING}  # Three ranks solve every problem.


@pytest.fixture(scope="module", params=RUNS)
def outcomes(program, request):
    return program("meshes", request.param, *RUNS[request.param])


def test_the_ranks_find_the_serial_eigenvalues_and_modes(outcomes):
    for name, outcome in outcomes.items():
        shared, serial = outcome["eigenvalues"]
        assert outcome["converged"], name
        assert shared == pytest.approx(serial, rel=1e-9, abs=1e-10), name
        assert outcome["mode error"] < 1e-4, name


def test_they_take_the_serial_iterations_within_a_fifth(outcomes):
    for name, outcome in outcomes.items():
        shared, serial = outcome["iterations"]
        slack = 0 if name in FEW else 1  # Some take so few that another random start can change that by one.
        assert abs(shared - serial) <= max(0.2 * serial, slack), name


def test_each_cell_and_each_unknown_is_on_one_rank_and_the_shares_are_even(outcomes):
    for name, outcome in outcomes.items():
        (cells, all_cells), (rows, all_rows) = outcome["cells"], outcome["rows"]
        assert (sum(cells), sum(rows)) == (all_cells, all_rows), name
        assert max(cells) <= 1.02 * all_cells / len(cells) + 1, name
