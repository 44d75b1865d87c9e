import numpy as np
import pytest
import skfem

import femgrass as fg


@pytest.fixture(scope="session")
def water():
    """The geometry of the G2 set."""
    return fg.Molecule("O H H", [[0, 0, 0.119262], [0, 0.763239, -0.477047], [0, -0.763239, -0.477047]])


@pytest.fixture(scope="session")
def water_state(water):
    return water.solve()


@pytest.fixture(scope="session")
def hydrogen():
    return fg.Molecule("H H", [[0, 0, 0.368583], [0, 0, -0.368583]])


@pytest.fixture(scope="session")
def graded_mesh():
    """(cells to an axis, scikit-fem class) -> a mesh of [−8, 8]³ that is finest in the middle."""

    def build(cells, kind=skfem.MeshHex):
        x = 8 * np.sinh(np.linspace(-3.2, 3.2, cells + 1)) / np.sinh(3.2)
        return kind.init_tensor(x, x, x)

    return build
