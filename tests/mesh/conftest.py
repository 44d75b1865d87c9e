import warnings

import meshio
import numpy as np
import pytest

from femgrass.base.errors import FemgrassWarning
from femgrass.mesh.load import load_mesh


@pytest.fixture(autouse=True)
def _notices_are_read_from_the_mesh():
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        warnings.simplefilter("ignore", FemgrassWarning)
        yield


@pytest.fixture
def read(tmp_path):
    """Load a file of this name and content."""

    def load(name, content):
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return load_mesh(tmp_path / name)

    return load


@pytest.fixture
def make():
    """Load points and cells through meshio: make(points, triangle=[[0, 1, 2]])."""

    def load(points, extras=None, **cells):
        source = meshio.Mesh(np.array(points), [("polygon", nodes) for nodes in cells.values()], **(extras or {}))
        for block, name in zip(source.cells, cells, strict=True):
            block.type = name  # meshio's tables lack some types.
        return load_mesh(source)

    return load


@pytest.fixture
def length():
    """The total length of edges."""
    return lambda mesh, edges: np.linalg.norm(mesh.points[edges[:, 0]] - mesh.points[edges[:, 1]], axis=1).sum()
