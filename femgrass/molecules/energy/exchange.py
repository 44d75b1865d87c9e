"""Exact exchange: one Poisson solve for each pair of orbitals of the same spin."""

import numpy as np

from femgrass.linalg.types import Array
from femgrass.molecules.energy.orbitals import Orbitals, Part, Term
from femgrass.molecules.space.interface import Space

_PAIRS = 8  # So many Poisson solves run side by side.


def exact_exchange(space: Space, share: float) -> Term:
    """−share (f / 2) Σᵢⱼ ∬ φᵢ(x) φⱼ(x) φᵢ(y) φⱼ(y) / |x − y|, by the quadrature of `space`."""

    def term(orbitals: Orbitals) -> Part:
        phi = space.values(orbitals.Phi)

        def exchanged(other: Orbitals) -> Array:
            psi = phi if other is orbitals else space.values(other.Phi)
            fields = np.zeros_like(psi)
            for spin, own in other.columns.items():
                if spin in orbitals.columns:
                    partners = phi[orbitals.columns[spin]]
                    fields[own] = _fields(space, partners, partners if other is orbitals else psi[own])
            return -share * space.load(fields)

        kept = exchanged(orbitals)

        def add(other: Orbitals, out: Array) -> None:
            out += kept if other is orbitals else exchanged(other)

        return Part(orbitals.occupation / 2 * float(np.einsum("ni,ni->", orbitals.Phi, kept)), add=add)

    return term


def _fields(space: Space, phi: Array, psi: Array) -> Array:
    """Σⱼ φⱼ(x) ∫ φⱼ(y) ψᵢ(y) / |x − y| dy for each ψᵢ. If ψ is φ, the pairs (i, j) and (j, i) share one solve."""
    fields = np.zeros_like(psi)
    for i in range(len(psi)):
        partners = phi[: i + 1] if psi is phi else phi
        for first in range(0, len(partners), _PAIRS):
            for j, potential in enumerate(space.coulomb(psi[i] * partners[first : first + _PAIRS]), first):
                fields[i] += potential * phi[j]
                if psi is phi and j < i:
                    fields[j] += potential * psi[i]
    return fields
