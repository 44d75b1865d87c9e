from dataclasses import replace

import numpy as np
import pytest

import femgrass as fg


@pytest.fixture
def without():
    """A straight mesh without the cells whose centres pass a test."""

    def remove(mesh, test):
        kept = mesh.cells[~test(mesh.points[mesh.cells].mean(axis=1).T)]
        used, cells = np.unique(kept, return_inverse=True)
        return fg.Mesh(mesh.kind, mesh.points[used], cells.reshape(kept.shape).astype(np.int32))

    return remove


@pytest.fixture
def by_cell():
    """The mesh with a function of the cells' centres as its field `eps`."""
    return lambda mesh, function: replace(mesh, cell_data={"eps": function(mesh.points[mesh.cells].mean(axis=1).T)})
