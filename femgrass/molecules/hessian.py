"""The lowest eigenvalue of a molecule's Hessian.

What makes a saddle is a step from the highest occupied orbitals into antibonding ones. Atomic orbitals give those
roughly, so they supply both the start and a coarse level for the preconditioner, which spares two steps in three.
"""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from femgrass.grassmann.objective import Objective
from femgrass.grassmann.options import Options
from femgrass.grassmann.result import Result
from femgrass.grassmann.stability import Curvature, lowest_curvature
from femgrass.linalg.blocks import combine, local_products
from femgrass.linalg.types import Array
from femgrass.molecules.compressed_exchange import is_large_hybrid
from femgrass.molecules.energy.total import Hamiltonian

_FLAT = 0.1  # Times √accuracy. The mesh and the default tol bend a flat direction, such as a rotation, by less.
_LEAST_GAP = 0.18  # hartree; the levels of atomic orbitals are too rough for a smaller difference to mean much
_NOISE = 0.1  # Its share of the start. More makes the search linger among diffuse orbitals.
_MOST_STEPS = 60  # A search seldom needs 20.


@dataclass
class Hessian:
    """At the canonical orbitals of a result, given rough antibonding ones with their levels."""

    J: Objective
    A: Hamiltonian
    result: Result
    levels: Array
    antibonding: Array
    options: Options

    def lowest(self, opposite: bool) -> Curvature:
        """If `opposite`, for a closed shell whose two spins move against each other.

        Where exact exchange is dear, the search gets most of its way with Slater's in its place.
        """
        system, density, start = self.A.energy.system, self.A.orbitals.density, self._start()
        del self.A.orbitals.values  # Their memory is better spent here, and they come back when asked for.
        flat = max(_FLAT * system.accuracy**0.5, self.options.tol)
        for exact in (False, True) if is_large_hybrid(system) else (True,):
            energy = self.A.energy.for_hessian(exact)
            J = replace(self.J, energy=energy, precondition=self._precondition)
            G = partial(energy.spin_up_gradient, density=density) if opposite else None
            found = lowest_curvature(J, self.result.vectors, start, flat, _MOST_STEPS, G)
            start = found.direction
        return found

    @property
    def _gaps(self) -> Array:
        return np.maximum(np.subtract.outer(self.levels, self.result.eigenvalues), _LEAST_GAP)

    def _precondition(self, R: Array) -> Array:
        W = self.J.precondition(R)
        if not len(self.levels):
            return W
        return combine((self.antibonding, local_products([(self.antibonding, R)])[0] / self._gaps), (W, 1), out=W)

    def _start(self) -> Array:
        """Random steps, most between the nearest levels; and each orbital times smooth noise, which holds all else."""
        space, rng = self.A.orbitals.space, np.random.default_rng(self.options.seed)
        X = np.empty_like(self.result.vectors)
        for i, phi in enumerate(self.A.orbitals.values):
            X[:, i] = space.load(rng.standard_normal((1, len(phi))), phi / np.sqrt(space.weights))[:, 0]
        X = self.J.precondition(self.J.metric.dual(self.J.precondition(X)))
        X *= _NOISE / np.sqrt(self.J.metric.gram(X).trace())
        C = rng.standard_normal(self._gaps.shape) / self._gaps**2
        return combine((self.antibonding, C / np.linalg.norm(C)), (X, 1), out=X) if C.size else X
