"""The result of an adaptive run, which is also its checkpoint."""

from dataclasses import dataclass
from typing import Any, NamedTuple

from femgrass.fem.modes import Modes
from femgrass.linalg.types import Array


class Level(NamedTuple):
    """One mesh of an adaptive run."""

    dofs: int
    iterations: int
    eigenvalues: Array
    error_estimates: Array


class Step(NamedTuple):
    """What a later run needs of one mesh to go on from it. Guard modes are included."""

    bisections: Array
    """Of each cell of the mesh before. Repeating them gives this mesh with its names and fields."""
    eigenvalues: Array
    squares: Array
    """η² of each mode."""


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class AdaptedModes(Modes):
    """`Modes` on the last mesh of an adaptive run."""

    levels: tuple[Level, ...]
    """Every mesh, the coarsest first."""
    _steps: tuple[Step, ...]

    @classmethod
    def _from_plain(cls, plain: dict[str, Any]) -> dict[str, Any]:
        return super()._from_plain(plain) | {
            "levels": tuple(Level(*row) for row in plain["levels"]),
            "_steps": tuple(Step(*row) for row in plain["_steps"]),
        }
