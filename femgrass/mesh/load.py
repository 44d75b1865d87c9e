"""Load a mesh from any source."""

import os
import sys
from dataclasses import replace
from math import inf
from numbers import Real
from pathlib import Path
from typing import Any

import skfem

from femgrass.base.errors import InputError, warn
from femgrass.base.files import as_path
from femgrass.mesh.convert import from_meshio, from_skfem
from femgrass.mesh.mesh import Mesh
from femgrass.mesh.repair.build import build
from femgrass.mesh.repair.faults import boundary_only_notices
from femgrass.mesh.repair.validate import checked, mark_checked


def load_mesh(source: Any, *, size: float | None = None) -> Mesh:
    """A checked mesh from a file's path, a meshio mesh, a scikit-fem mesh or a `Mesh`.

    A STEP, IGES or BREP file is meshed, with edges of about `size` at most.
    Whatever was repaired or looks doubtful is listed in `Mesh.notices` and issued as a warning.
    """
    if size is not None and (isinstance(size, bool) or not isinstance(size, Real) or not 0 < float(size) < inf):
        raise InputError(f"size must be a positive length, not {size!r}")
    if size is not None and not isinstance(source, str | os.PathLike):
        raise InputError("size is for STEP, IGES and BREP files; a mesh can be refined")
    if isinstance(source, Mesh):
        return checked(source)
    if isinstance(source, str | os.PathLike):
        mesh = _from_file(as_path(source), size and float(size))
    elif isinstance(source, skfem.Mesh):
        mesh = build(from_skfem(source))
    elif "meshio" in sys.modules and isinstance(source, sys.modules["meshio"].Mesh):
        mesh = build(from_meshio(source))
    else:
        raise InputError(
            "a mesh is a file's path, a meshio mesh, a scikit-fem mesh or Mesh(kind, points, cells), "
            f"not a {type(source).__name__}"
        )
    for notice in mesh.notices:
        warn(notice)
    return mark_checked(mesh)


def _from_file(path: Path, size: float | None) -> Mesh:
    from femgrass.mesh.formats.read import read  # Importing meshio takes a while.

    try:
        mesh = build(read(path, size))
    except InputError as error:
        raise (error if str(path) in str(error) else InputError(f"{path}: {error}")) from None
    notices = tuple(boundary_only_notices(mesh))
    return replace(mesh, notices=mesh.notices + notices) if notices else mesh
