"""Choose the tensor space's mesh for a molecule and an accuracy.

Each element asks for one element length at its nucleus, and lengths grow with the distance from the nearest nucleus.
The mesh hangs on the molecule's own axes, so that shifting or turning the molecule changes nothing.
studies/molecules/accuracy.py checks the constants here, which are fitted, on compounds up to xenon.
"""

from functools import lru_cache

import numpy as np

from femgrass.linalg.types import Array
from femgrass.molecules.atoms.atom import solve_atom
from femgrass.molecules.atoms.pseudo import Pseudopotential
from femgrass.molecules.system import System
from femgrass.molecules.xc.functionals import MODELS

POINTS_FOR_PAIRS = 1.0  # To an element, for exact exchange: the Coulomb kernel damps the short waves that need more.
_FAR_FACTOR = 50  # The cube on which potentials vanish is so much larger than the box: a dipole's image is then nil.
_TAIL_EXPONENT = 3
_FASTEST_GROWTH = 0.42  # It caps that law, which holds for slow growth, at the coarsest accuracies.
_SLOWER_FOR_SHELL, _SLOWER_FOR_PROJECTORS = {2: 0.58, 3: 0.48}, 0.65  # Factors on the growth; see `_growth`.
_SAFETY = 5  # Bonding draws electrons in: an atom in a molecule loses up to three times what the free atom does.


@lru_cache(maxsize=128)
def element_length(ion: Pseudopotential, accuracy: float) -> float:
    """The length h at which the free atom loses a fifth of `accuracy`.

    Elements of length h carry waves up to π / h along each axis. The energy lost is about the kinetic energy in the
    waves beyond that cube (the criterion of Rappe, Rabe, Kaxiras and Joannopoulos, who take a sphere).
    """
    k = np.geomspace(2, 20 / ion.smallest_radius, 300)
    kinetic = sum(shell.electrons * k**4 / 2 * shell.spectrum(k) ** 2 for shell in solve_atom(ion))
    beyond_cube = np.clip(3 * (1 - k[:, None] / k), 0, 1)  # the share of the sphere of radius k, for each cut-off
    lost = np.trapezoid(beyond_cube * kinetic, k)
    cutoff = np.interp(np.log(_SAFETY / accuracy), -np.log(lost + 1e-30), k)
    # The electrons of neighbours meet the projectors too, whose squared spectra fall as exp(−k²r²).
    cutoff = max([cutoff] + [np.sqrt(1 - np.log(accuracy)) / channel.radius for channel in ion.channels])
    return float(min(np.pi / cutoff, 2 * ion.radius))  # The quadrature must see the local part.


def element_lengths(system: System) -> Array:
    return np.array([element_length(ion, system.accuracy) for ion in system.ions])


def _growth(ion: Pseudopotential, accuracy: float) -> float:
    """How fast lengths grow with the distance. The error in a smooth tail falls as 2 exp(−_TAIL_EXPONENT / growth).

    Occupied d and f shells, and projectors of a high degree, have their short waves away from the nucleus.
    """
    highest = max(l for l, count in enumerate(ion.electrons) if count)
    degree = max((channel.l + 2 * len(channel.h) - 2 for channel in ion.channels), default=0)
    share = _SLOWER_FOR_SHELL.get(highest, _SLOWER_FOR_PROJECTORS if degree > 2 else 1)
    return share * min(_FASTEST_GROWTH, _TAIL_EXPONENT / np.log(2 / accuracy))


def points_per_element(system: System) -> float:
    """Quadrature points along an axis. Products need 1.5, and the roots and gradients in a functional need more."""
    points = 1.5 if system.accuracy >= 5e-5 else 2.0 if system.accuracy >= 1e-5 else 2.5
    if system.has_rough_cores:
        return points + 0.5
    return max(points, 1.7) if MODELS[system.model].gradients and system.accuracy < 5e-4 else points


def far_elements(accuracy: float) -> int:
    """So many lead from the orbitals' box out to the cube on which potentials vanish."""
    return max(8, round(-2 * np.log10(accuracy)))


def reach(system: System) -> float:
    """How far the box extends beyond the nuclei: enough for orbitals bound by 0.1 hartree, or by 0.02 in an anion."""
    return float(4 - np.log(system.accuracy)) * (2 if system.charge < 0 else 1)


def principal_axes(positions: Array) -> tuple[Array, Array]:
    """The centre and the axes of inertia. Unequal weights settle the axes of symmetric molecules too."""
    weights = 1 + 0.01 * np.sin(np.arange(len(positions)) ** 2)
    origin = weights @ positions / weights.sum()
    offsets = positions - origin
    return origin, np.linalg.eigh((offsets.T * weights) @ offsets)[1][:, ::-1]


def control_points(system: System, local: Array) -> list[Array]:
    """Those of each axis, for nuclei at these coordinates."""
    lengths, margin = element_lengths(system), reach(system)
    growth = np.array([_growth(ion, system.accuracy) for ion in system.ions])
    far, count = _FAR_FACTOR * (np.abs(local).max() + margin), far_elements(system.accuracy)

    def half(nuclei: Array) -> Array:
        *inner, edge = _graded(nuclei, lengths, growth, margin)
        last = nuclei.max()
        return np.concatenate([inner, last + np.geomspace(edge - last, far - last, count + 1)])

    return [np.concatenate([-half(-x)[::-1], [0], half(x)]) for x in local.T]


def _graded(nuclei: Array, lengths: Array, growth: Array, margin: float) -> list[float]:
    """Points x > 0 with dx/dt = h(x), by the Runge-Kutta rule, until one lies `margin` beyond the nuclei."""

    def h(x: float) -> float:
        return np.hypot(lengths, growth * (x - nuclei)).min()

    x, last, points = 0.0, nuclei.max(), []
    while x < last + margin:
        a = h(x)
        b = h(x + a / 2)
        c = h(x + b / 2)
        x += (a + 2 * b + 2 * c + h(x + c)) / 6
        points.append(x)
    return points
