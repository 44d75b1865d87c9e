"""Cutting and adding entries, against dense arithmetic."""

import numpy as np
import pytest
import scipy.sparse as sp

from femgrass.parallel.triplets import Cut, Entries, add


@pytest.fixture
def S():
    """With empty rows, and with unsorted indices."""
    rng = np.random.default_rng(0)
    return sp.random_array((30, 20), density=0.1, rng=rng, format="csr")[:, rng.permutation(20)]


@pytest.mark.parametrize(("rows", "first", "last"), [(30, 0, 20), (17, 0, 11), (30, 4, 9), (0, 0, 0), (30, 7, 7)])
def test_the_block_and_the_others_make_up_the_matrix(S, rows, first, last):
    cut, dense = Cut(S, rows, first, last), S.toarray()
    assert np.array_equal(cut.block().toarray(), dense[:rows, first:last])
    dense[:rows, first:last] = 0
    assert np.array_equal(cut.others.on(np.arange(30), np.arange(20)).toarray(), dense)


def test_entries_add_up_in_old_and_in_new_places_and_zeros_stay(S):
    rng, expected = np.random.default_rng(1), S.toarray()
    entries = Entries(rng.integers(30, size=200), rng.integers(20, size=200), rng.integers(-1, 2, size=200) / 2)
    places = expected != 0
    places[entries[:2]] = True
    np.add.at(expected, entries[:2], entries.values)
    total = add(S, entries)
    assert total.nnz == places.sum() and total.toarray() == pytest.approx(expected, abs=1e-15)
