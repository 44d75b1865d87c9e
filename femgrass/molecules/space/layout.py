"""Where the orbitals live: a description of the space in plain data, which a saved result can hold."""

import math
from dataclasses import asdict
from typing import Any

import numpy as np

from femgrass.base.errors import InputError
from femgrass.base.memory import require_memory
from femgrass.fem.mesh_space import MeshSpace
from femgrass.fem.probe import locate_points
from femgrass.mesh.load import load_mesh
from femgrass.mesh.mesh import Mesh
from femgrass.molecules.space.axis import Axis, make_axes
from femgrass.molecules.space.grading import (
    POINTS_FOR_PAIRS,
    control_points,
    element_lengths,
    far_elements,
    points_per_element,
    principal_axes,
)
from femgrass.molecules.space.interface import Space
from femgrass.molecules.space.tensor import TensorSpace
from femgrass.molecules.system import System
from femgrass.molecules.xc.functionals import MODELS

Layout = dict[str, Any]
_MOST_MOVE = 0.7  # element lengths; so far from their finest, the elements have grown by 4% at most


def space_of(layout: Layout) -> Space:
    if "mesh" in layout:
        return MeshSpace(Mesh(*layout["mesh"]), layout["center"])
    return TensorSpace([Axis(**axis) for axis in layout["axes"]], layout["origin"], layout["frame"], layout["cube"])


def pair_space_of(layout: Layout) -> Space | None:
    """The same space with the coarser quadrature of exact exchange, if the layout has one."""
    return space_of(layout | {"axes": layout["pair_axes"]}) if "pair_axes" in layout else None


def tensor_layout(system: System, method: str) -> Layout:
    """The mesh that reaches the system's accuracy."""
    origin, frame = principal_axes(system.positions)
    controls = control_points(system, (system.positions - origin) @ frame)
    far, density = far_elements(system.accuracy), points_per_element(system)
    unknowns = math.prod(len(control) - 2 * far - 2 for control in controls)
    require_room(system, method, unknowns, unknowns * density**3)
    rules = [make_axes(control, far, (density, POINTS_FOR_PAIRS)) for control in controls]
    return {
        "axes": [asdict(axis) for axis, _ in rules],
        "pair_axes": [asdict(axis) for _, axis in rules],
        "origin": origin,
        "frame": frame,
        "cube": 2 * controls[0][-1],
        "anchors": system.positions,
        "lengths": element_lengths(system),
        "purpose": (system.accuracy, system.charge),
    }


def still_serves(layout: Layout, system: System) -> bool:
    """Whether a mesh was made for these ions and this accuracy, and each ion is still within its finest elements."""
    if layout.get("purpose") != (system.accuracy, system.charge) or len(layout["lengths"]) != len(system.ions):
        return False
    points, modes = layout["axes"][0]["modes"].shape
    if points + 2 < points_per_element(system) * (modes + 1):  # It was made for a smoother functional.
        return False
    lengths, moved = element_lengths(system), np.linalg.norm(system.positions - layout["anchors"], axis=1)
    return bool(np.allclose(lengths, layout["lengths"]) and (moved < _MOST_MOVE * lengths).all())


def mesh_layout(system: System, method: str, source: Any) -> Layout:
    """The user's mesh."""
    if MODELS[system.model].gradients:
        raise InputError(f"{system.model} needs the built-in mesh; on your own, the models are lda, lda-vwn and hf")
    mesh = load_mesh(source)
    if mesh.dimension != 3:
        raise InputError(f"a molecule needs a mesh of dimension 3, not {mesh.dimension}")
    if (outside := np.flatnonzero(locate_points(mesh, system.positions)[0] < 0)).size:
        raise InputError(f"atom {outside[0] + 1} lies outside the mesh, whose coordinates must be in bohr")
    require_room(system, method, 8 * len(mesh.points), 160 * len(mesh.points))
    return {"mesh": (mesh.kind, mesh.points, mesh.cells, mesh.midpoints), "center": system.positions.mean(axis=0)}


def memory_needed(system: System, method: str, unknowns: float, points: float) -> float:
    """Bytes for the blocks of SCF or of the Hessian, the projectors, the orbitals' values and some forty fields."""
    projectors = sum(len(channel.coupling()) for ion in system.ions for channel in ion.channels)
    blocks, values = (30, 10) if method == "scf" else (18, 1)
    blocks += 6 * (MODELS[system.model].exact_exchange > 0)
    return 8 * (unknowns * (blocks * system.orbitals + projectors) + points * (values * system.orbitals + 40))


def require_room(system: System, method: str, unknowns: float, points: float) -> None:
    what = f"a run with {system.orbitals} orbitals of {unknowns:.3g} unknowns"
    require_memory(memory_needed(system, method, unknowns, points), what)
