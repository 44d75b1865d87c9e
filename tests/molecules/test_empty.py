"""The search for empty orbitals."""

import pytest

import femgrass as fg
from femgrass.base.errors import FemgrassWarning
from femgrass.molecules.empty import lowest_empty
from femgrass.molecules.energy.total import Energy
from femgrass.molecules.space.layout import space_of
from femgrass.molecules.system import describe


def test_every_seed_finds_the_empty_antibonding_orbital_of_oxygen():
    """Of the two π* orbitals, the LDA raises the one that is filled."""
    oxygen = fg.Molecule("O O", [[0, 0, 0], [0, 0, 1.21]])
    with pytest.warns(FemgrassWarning, match="closed shell"):
        state = oxygen.solve(accuracy=1e-2)
    space, highest = space_of(state._layout), state.eigenvalues[-1]
    A = Energy(space, describe(oxygen.symbols, oxygen.positions, 0, "lda", 1e-2)).operator(state.vectors)
    assert all(lowest_empty(A, space.preconditioner(0.25), highest, seed)[0] < highest for seed in range(50))
