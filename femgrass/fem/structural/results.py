"""The modes of a structure, with what engineers read from them."""

from dataclasses import dataclass

import numpy as np

from femgrass.fem.assembly.bending import hessians
from femgrass.fem.modes import Modes, space_of
from femgrass.fem.quadrature import points_only
from femgrass.fem.sample import Sample
from femgrass.linalg.types import Array
from femgrass.mesh.mesh import chunks

DIRECTIONS = ("x", "y", "z", "rx", "ry", "rz")


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class StructuralModes(Modes):
    """Modes of a solid (node, component, mode), or deflections of a plate (node, mode)."""

    moduli: Array
    """λ, μ and λ_z (3, cell's node, cell) of σ = λ tr ε I + 2μ ε and σ_zz = λ_z tr ε, for ε = sym ∇u or ∇²w in the
    mesh's coordinates. An axis has length 1 if nothing varies along it."""

    def displacements(self) -> Array:
        """Vectors in space (node, 3, mode). A plate lies in z = 0."""
        return in_space(self.modes)

    def stresses(self) -> Array:
        """xx, yy, zz, xy, yz and xz (node, 6, mode); of a plate, on its upper face. Cells that meet give their mean."""
        space, count = space_of(self), self.modes.shape[-1]
        sums, cells = np.zeros((count, 6, space.size)), np.arange(len(self.cells))
        moduli = np.broadcast_to(self.moduli, (3, *self.cells.T.shape))
        for chunk in chunks(space.mesh):
            sample = Sample(space.mesh, cells[chunk], points_only(space.element.nodes.T))
            H = hessians(space.element, sample) if self.modes.ndim == 2 else None
            nodes, (lame, shear, across) = self.cells[chunk].T, moduli[..., chunk]
            for mode in range(count):
                u = self.modes[nodes, ..., mode]
                if H is None:
                    strain = sample.gradient(space.element, np.moveaxis(u, -1, 0))
                else:
                    strain = np.einsum("nijqc,nc->ijqc", H, u)
                stress = np.zeros((3, 3, *nodes.shape))
                stress[: len(strain), : len(strain)] = hooke(strain, lame, shear)
                if len(strain) == 2:
                    stress[2, 2] = across * np.einsum("ii...->...", strain)
                for total, part in zip(sums[mode], stress[[0, 1, 2, 0, 1, 0], [0, 1, 2, 1, 2, 2]], strict=True):
                    np.add.at(total, nodes.ravel(), part.ravel())
        return (sums / np.bincount(self.cells.ravel())).T

    def _fields(self) -> dict[str, Array]:
        """mode_n holds the displacement, stress_n the stress and von_mises_n its equivalent."""
        u, stress, fields = self.displacements(), self.stresses(), {}
        for mode in range(u.shape[-1]):
            fields[f"mode_{mode + 1}"], fields[f"stress_{mode + 1}"] = u[..., mode], stress[..., mode]
            fields[f"von_mises_{mode + 1}"] = von_mises(stress[..., mode])
        return fields


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Vibrations(StructuralModes):
    """Free vibrations: `eigenvalues` are ω², and each mode has ∫ ρ|u|² = 1."""

    participation_factors: Array
    """∫ ρ u·r (mode, 6) for the unit motions r: translations along x, y and z, then rotations about the `centroid`."""
    total_masses: Array
    """∫ ρ|r|²: the mass three times, then the moments of inertia. It is 0 for a motion that a flat model lacks."""
    centroid: Array
    """The centre of mass, in the mesh's coordinates."""

    @property
    def frequencies(self) -> Array:
        """In hertz."""
        return np.sqrt(np.maximum(self.eigenvalues, 0)) / (2 * np.pi)

    @property
    def mass(self) -> float:
        """In kilograms; for a plane body, of one metre of its depth."""
        return float(self.total_masses[:3].max())

    @property
    def effective_masses(self) -> Array:
        """The squares (mode, 6) of `participation_factors`. Over all modes they sum to `total_masses`."""
        return self.participation_factors**2


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class BucklingModes(StructuralModes):
    """Shapes of buckling: `eigenvalues` are the factors on the load at which they set in."""


def in_space(modes: Array) -> Array:
    """Displacements (node, 3, mode) from the modes of a solid, a plane body or a plate."""
    if modes.ndim == 2:
        return np.pad(modes[:, None], ((0, 0), (2, 0), (0, 0)))
    return np.pad(modes, ((0, 0), (0, 3 - modes.shape[1]), (0, 0)))


def hooke(gradient: Array, lame: Array, shear: Array) -> Array:
    """σ (coordinate, coordinate, point, cell) for a gradient of the displacement of that shape."""
    trace = np.einsum("ii...->...", gradient)
    return shear * (gradient + gradient.swapaxes(0, 1)) + np.eye(len(gradient))[..., None, None] * (lame * trace)


def von_mises(stress: Array) -> Array:
    """The equivalent stress of rows xx, yy, zz, xy, yz, xz."""
    normal, shear = stress[:, :3], stress[:, 3:]
    return np.sqrt(((normal - np.roll(normal, 1, axis=1)) ** 2).sum(axis=1) / 2 + 3 * (shear**2).sum(axis=1))
