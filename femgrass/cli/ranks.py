"""What `femgrass solve` and `femgrass elasticity` do differently under mpiexec."""

from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING

from femgrass.base.errors import InputError
from femgrass.cli.build import input_files
from femgrass.cli.flags import Flags, given, spelling
from femgrass.cli.output import check_outputs
from femgrass.equations.base import Equation, discretisation_of
from femgrass.equations.elasticity import Solid
from femgrass.fem.modes import Modes
from femgrass.grassmann.result import Result
from femgrass.linalg.ranks import Ranks
from femgrass.mesh.write import write_index
from femgrass.parallel.launcher import has_petsc, launch

if TYPE_CHECKING:
    from femgrass.parallel.problem import DistributedProblem
    from femgrass.parallel.world import World

_SERIAL_FLAGS = ("matrices", "accuracy", "bounds", "plot", "bloch", "vector_potential", "steklov", "load")


def world_for(flags: Flags) -> "World | None":
    """The ranks that share this run, or None for a serial one. A single rank runs serially what it could not share."""
    if (place := launch()) is None:
        return None
    serial = [spelling(name) for name in given(flags, *_SERIAL_FLAGS)]
    serial += [spelling(name) for name in given(flags, "target", "interval", "highest")]
    serial += ["--preconditioner exact"] * (flags["preconditioner"] == "exact")
    if place.ranks == 1 and (serial or not has_petsc()):
        return None
    if serial:
        raise InputError(f"{serial[0]} is not available on several ranks; run it without mpiexec")
    from femgrass.parallel.world import World

    return World()


def build_shared(flags: Flags, world: "World", build: Callable[[Flags], Equation]) -> "DistributedProblem":
    """Every rank reads the mesh, and refines only its own cells."""
    from femgrass.parallel.problem import DistributedProblem
    from femgrass.parallel.solid import DistributedSolid

    with world.together():
        whole = discretisation_of(build({**flags, "refine": 0}))
    return (DistributedSolid if isinstance(whole, Solid) else DistributedProblem)(whole, flags["refine"] or 0, world)


def own_files(flags: Flags, ranks: Ranks) -> Flags:
    """The flags with this rank's part of each output in place of the whole."""
    parts = {name: ranks.own_file(path) for name, path in given(flags, "save", "output", "checkpoint").items()}
    outputs = {spelling(name): path for name, path in parts.items()}
    check_outputs({**outputs, "the .pvtu file of --output": _index_file(flags)}, input_files(flags))
    return {**flags, **parts}


def index_pieces(result: Result, flags: Flags, ranks: Ranks) -> None:
    """Beside the pieces of modes.vtu write modes.pvtu, which ParaView opens as one mesh."""
    if ranks.count > 1 and not ranks.index and isinstance(result, Modes) and (path := _index_file(flags)):
        pieces = [ranks.own_file(flags["output"], index).name for index in range(ranks.count)]
        write_index(path, pieces, result._fields())


def _index_file(flags: Flags) -> Path | None:
    path = Path(flags["output"] or "")
    return path.with_suffix(".pvtu") if path.suffix.lower() == ".vtu" else None
