"""Descent with the adaptively compressed exchange operator of Lin, J. Chem. Theory Comput. 12, 2242 (2016).

K̃ = KΦ (ΦᵀKΦ)⁻¹ ΦᵀK equals K(Φ) on Φ and needs no Poisson solve. Exchange is concave in ΦΦᵀ and K̃ lies above K, so the
energy with K̃ held fixed lies above the true one and touches it at Φ. Whatever lowers the one lowers the other.
"""

from collections.abc import Iterator
from copy import copy
from dataclasses import replace
from itertools import islice

import numpy as np

from femgrass.grassmann.methods import iterates
from femgrass.grassmann.objective import Iterate, Objective
from femgrass.grassmann.options import Options
from femgrass.linalg.blocks import combine
from femgrass.linalg.types import Array
from femgrass.molecules.energy.orbitals import Orbitals, Part, Term
from femgrass.molecules.energy.total import Energy
from femgrass.molecules.system import System
from femgrass.molecules.xc.functionals import MODELS

_LEAST_ORBITALS = 12  # Of one spin. With fewer, the pairs cost less than the further steps.
_INNER_GAIN = 0.2  # K̃ is kept until the residual has fallen by this factor, about what a new K̃ undoes.
_MOST_INNER_ITERATIONS = 10


def is_large_hybrid(system: System) -> bool:
    """Whether compression pays. In Hartree-Fock it does not: K changes too much with Φ."""
    return 0 < MODELS[system.model].exact_exchange < 1 and system.sizes[0] >= _LEAST_ORBITALS


def compressed_descent(J: Objective, energy: Energy, Phi: Array, options: Options, alpha: float) -> Iterator[Iterate]:
    """The iterates at which K̃ is renewed, with their true energy and residual."""
    frozen = copy(energy)
    while True:
        frozen.terms = dict(energy.terms)  # Frees the old K̃.
        frozen.terms["exchange"] = _compressed(J, energy.terms["exchange"], energy.orbitals(Phi))
        steps = iterates(replace(J, energy=frozen), Phi, "diis", options, alpha)
        yield (iterate := next(steps))
        target = _INNER_GAIN * iterate.residuals.max()
        for iterate in islice(steps, _MOST_INNER_ITERATIONS):
            if iterate.residuals.max() <= target:
                break
        Phi = iterate.Phi
        del steps


def _compressed(J: Objective, exchange: Term, at: Orbitals) -> Term:
    """The tangent of the exchange energy at these orbitals, with K̃ for K."""
    exact, KPhi = exchange(at), np.zeros_like(at.Phi)
    assert exact.add
    exact.add(at, KPhi)
    inverse, offset = np.linalg.inv(J.metric.pairing(at.Phi, KPhi)), exact.energy

    def term(orbitals: Orbitals) -> Part:
        overlaps = J.metric.pairing(KPhi, orbitals.Phi)
        C = inverse @ overlaps
        energy = orbitals.occupation * float(np.vdot(overlaps, C)) - offset
        return Part(energy, add=lambda _, out: combine((KPhi, C), (out, 1), out=out))

    return term
