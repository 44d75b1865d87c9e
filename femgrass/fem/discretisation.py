"""An equation on one mesh: what each equation must say, and what follows from that for all of them."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from functools import cached_property
from math import comb
from types import SimpleNamespace
from typing import Any, ClassVar, Self

from scipy.sparse import csr_array

from femgrass.base.errors import InputError
from femgrass.base.memory import require_memory
from femgrass.fem.modes import Modes, on_space
from femgrass.fem.pickling import fingerprint
from femgrass.fem.regularity import Regularity
from femgrass.fem.space import Space, lagrange_space
from femgrass.grassmann.options import Options, require_count
from femgrass.grassmann.result import Result
from femgrass.mesh.kinds import KINDS
from femgrass.mesh.load import load_mesh
from femgrass.mesh.mesh import Mesh
from femgrass.mesh.refine import refinements
from femgrass.precondition.hints import Hints
from femgrass.spectrum.prepare import require_request, solver_memory
from femgrass.spectrum.questions import solve_pencil

_CELLS_PER_VERTEX = {"line": 1, "triangle": 2, "quad": 1, "tetra": 6, "hexahedron": 1}
_BYTES_PER_ENTRY = 48  # A value and an index in each of A, M, A + σM and the cycle's scaled copy.


class Discretisation(ABC):
    """An equation on one mesh, with elements of one degree. Its arguments are checked at once; the rest is lazy.

    `physics` holds the arguments that do not depend on the mesh, as the user gave them. `prolongations` interpolate
    between the vertices of coarser meshes, finest first. Vertices keep their numbers.
    """

    degree: int = 2
    """For an equation that offers no choice of it."""
    components: int = 1
    """Unknowns at each node of `space`, interleaved."""
    reusable: ClassVar[Mapping[str, tuple[str, ...]]] = {}
    """The cached properties that `replaced` hands on, each with the arguments that it depends on."""

    def __init__(self, physics: Any, mesh: Mesh, degree: int, prolongations: Sequence[csr_array] = ()) -> None:
        require_count("degree", degree, 1)
        self.physics, self.mesh, self.degree, self.prolongations = physics, mesh, degree, tuple(prolongations)
        self._matrices: tuple[csr_array, csr_array] | None = None
        self._assembled_from: int | None = None
        self.bind()
        self.require_room()

    @classmethod
    def of(cls, **physics: Any) -> Self:
        """From the arguments of the public class."""
        mesh, degree = physics.pop("mesh"), physics.pop("degree", cls.degree)
        return cls(SimpleNamespace(**physics), load_mesh(mesh), degree)

    # What an equation says.

    @abstractmethod
    def bind(self) -> None:
        """Check the physics, and look up its names and formulas on the mesh."""

    @cached_property
    @abstractmethod
    def unknowns(self) -> Any:
        """What the essential conditions leave free: an `Extension`, or `Unknowns` if each belongs to a node."""

    @abstractmethod
    def assemble(self) -> tuple[csr_array, csr_array]:
        """A and M on the unknowns."""

    # What it may say otherwise.

    @cached_property
    def space(self) -> Space:
        """The Lagrange space that the modes are reported in."""
        return lagrange_space(self.mesh, self.degree)

    def hints(self) -> Hints:
        """The hierarchy below this space, and what else helps the solver."""
        return Hints()

    def eigenpairs(self, k: int, options: Options) -> Result:
        """The answer of the solver, on the unknowns."""
        return solve_pencil(*self.matrices(), k, options, self.hints())

    def modes(self, result: Result) -> Modes:
        """The eigenvectors as functions."""
        values = self.unknowns.extension @ result.vectors
        shape = (self.space.size, self.components, values.shape[1])
        return on_space(result, self.space, values if self.components == 1 else values.reshape(shape))

    def eigenvalue_at(self, hertz: float) -> float:
        """The eigenvalue of a mode of this frequency. An equation without frequencies takes the number as it is."""
        return hertz

    def regularity(self) -> Regularity:
        """Where the modes may be singular. An equation that says so can be solved to an `accuracy`."""
        raise InputError("accuracy is not available for this equation; compare the results of refined() instead")

    # What follows.

    def matrices(self) -> tuple[csr_array, csr_array]:
        """A and M, only to be read. They are assembled again only if the user's functions or arrays have changed."""
        if self._matrices is None or self._assembled_from != self._fingerprint():
            self._matrices = self.assemble()
            self._assembled_from = self._fingerprint()  # Afterwards, since a function may keep notes of its calls.
        return self._matrices

    def _fingerprint(self) -> int | None:
        return fingerprint({name: value for name, value in vars(self.physics).items() if name != "basis"})

    def solve(self, k: int, options: Options) -> Modes:
        """The k modes that the options ask for."""
        require_request(self.unknowns.size, k, options)
        self.require_room(k=k)
        return self.modes(self.eigenpairs(k, options))

    def refined(self, times: int = 1) -> Self:
        """The same physics with every edge halved so many times."""
        require_count("refine", times, 0)
        self.require_room(times)
        if not (steps := refinements(self.mesh, times)):
            return self
        prolongations = [*(step.prolongation for step in reversed(steps)), *self.prolongations]
        return type(self)(self.physics, steps[-1].mesh, self.degree, prolongations)

    def replaced(self, changes: Mapping[str, Any], *, share: bool = True) -> Self:
        """Other physics or another degree on the same mesh, sharing all that need not be built again."""
        physics = vars(self.physics) | dict(changes)
        degree = physics.pop("degree", self.degree)
        other = type(self)(SimpleNamespace(**physics), self.mesh, degree, self.prolongations)
        for name, arguments in {"space": (), **self.reusable}.items():
            if share and degree == self.degree and changes.keys().isdisjoint(arguments):
                vars(other)[name] = getattr(self, name)
        return other

    def require_room(self, refine: int = 0, k: int = 1) -> None:
        """Refuse k modes, after so many more refinements, if they cannot fit in memory."""
        require_room(self.mesh, self.degree, refine, k, components=self.components)


def require_room(mesh: Mesh, degree: int, refine: int = 0, k: int = 1, share: float = 1, components: int = 1) -> None:
    """Refuse, from counts alone, a problem whose matrices and k modes cannot fit, with this share on this machine."""
    cells = len(mesh.cells) * 2.0 ** (mesh.dimension * min(int(refine), 64))
    unknowns = components * cells / _CELLS_PER_VERTEX[mesh.kind] * degree**mesh.dimension
    simplex = KINDS[mesh.kind].simplex
    entries = components * unknowns * (degree + 2) ** mesh.dimension * (0.5 if simplex else 1)
    nodes = comb(degree + mesh.dimension, degree) if simplex else (degree + 1) ** mesh.dimension
    needed = 8 * cells * nodes + _BYTES_PER_ENTRY * entries + solver_memory(max(unknowns, k), k)
    size = f"{'over' if refine > 64 else 'about'} {unknowns:.3g} unknowns"
    require_memory(share * needed, f"refining {refine} times, to {size}," if refine else f"k = {k} with {size}")
