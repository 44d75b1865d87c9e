"""What the shape of a solid and of its cells tells before anything is solved: locking, and the speed of multigrid."""

from dataclasses import dataclass

import numpy as np

from femgrass.fem.sample import facet_samples
from femgrass.mesh.kinds import KINDS
from femgrass.mesh.mesh import Mesh, aspect_ratio

BULKY = 60  # Iterations up to which multigrid serves. Unstructured meshes of bulky parts are given 20 to 55.

_SAMPLED = 2000  # Cells.
_THIN = 10  # The slenderness from which the lowest modes bend the body.
# By degree, the limits beyond which the frequencies of the tests' squares and plates are over 1 or 2% too high.
_MOST_LAME = {1: 9.01, 2: 49.01}  # λ/μ, which is 9 at ν = 0.45 and 49 at ν = 0.49.
_LONGEST_CELL = {1: 0.25, 2: 12}  # In thicknesses of a thin body.


@dataclass(frozen=True)
class Shape:
    """The proportions of a body and of its cells."""

    thickness: float
    """2 · volume / surface, which is that of a plate."""
    slenderness: float
    """The body's diameter in thicknesses."""
    cell_length: float
    """The longest edge of a typical cell, in thicknesses."""
    stretch: float
    """The cells' `aspect_ratio`."""

    @classmethod
    def of(cls, mesh: Mesh) -> "Shape":
        thickness = 2 * mesh.measure / sum(sample.dx.sum() for sample in facet_samples(mesh, mesh.boundary, 1))
        corners = mesh.points[mesh.cells[:: 1 + len(mesh.cells) // _SAMPLED]]
        lengths = np.linalg.norm(np.diff(corners[:, KINDS[mesh.kind].edges], axis=2), axis=3).max(axis=(1, 2))
        diameter = np.linalg.norm(np.ptp(mesh.points, axis=0))
        return cls(thickness, diameter / thickness, np.median(lengths) / thickness, aspect_ratio(mesh))

    def multigrid_iterations(self, lame: float) -> float:
        """About how many LOBPCG needs at this λ/μ: a fit to boxes, good to a factor of two.

        A point smoother cannot damp what is soft only across stretched cells or only without compression, and coarse
        levels cannot bend a thin body.
        """
        return np.sqrt(lame + 2) * (4 + 0.75 * self.stretch**2) * (1 + self.slenderness / 60)

    def locking(self, degree: int, lame: float) -> list[str]:
        """Warnings that elements of this degree are far too stiff, at this λ/μ."""
        causes = []
        if lame > _MOST_LAME.get(degree, np.inf):
            causes.append(f"in a nearly incompressible material (ν = {lame / (2 + 2 * lame):.6g})")
        if self.slenderness > _THIN and self.cell_length > _LONGEST_CELL.get(degree, np.inf):
            causes.append(f"in a thin body whose cells are {self.cell_length:.2g} times as long as it is thick")
        advice = "so the results may be far too high; raise the degree, or refine until they settle"
        return [f"elements of degree {degree} lock {cause}, {advice}" for cause in causes]
