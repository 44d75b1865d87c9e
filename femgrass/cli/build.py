"""From the flags to a problem."""

import re
from pathlib import Path
from typing import Any

from femgrass.base.errors import InputError
from femgrass.cli.flags import COEFFICIENTS, Flags, box_arguments, by_name, given, spelling
from femgrass.equations.scalar import Problem
from femgrass.mesh.box import box
from femgrass.mesh.load import load_mesh
from femgrass.mesh.mesh import Mesh

_OTHER_INPUTS = {
    **dict.fromkeys((".mtx", ".npz", ".npy"), "for a matrix use 'femgrass solve --matrices {}'"),
    ".xyz": "for a molecule use 'femgrass molecule {}'",
}


def build_problem(flags: Flags) -> Problem:
    """The scalar equation on the mesh file or the box."""
    mesh = read_domain(flags)
    keywords = mesh_keywords(flags) | given(flags, "dirichlet", "neumann", "steklov")
    keywords |= coefficients(flags, mesh, *COEFFICIENTS)
    if flags["robin"]:
        for name in {"all", *mesh.names}.intersection(flags["robin"]):
            raise InputError(f"--robin takes NAME=EXPR, as in --robin {name}=2")
        keywords["robin"] = by_name("robin", flags["robin"], mesh.names)
    return Problem(mesh, **keywords)


def mesh_keywords(flags: Flags) -> dict[str, Any]:
    """Those of `degree`, `refine`, `periodic` and `bloch` that the command has and the user gave."""
    periodic = {name: ",".join(texts) for name, texts in given(flags, "periodic").items()}
    return given(flags, "degree", "refine", "bloch") | periodic


def coefficients(flags: Flags, mesh: Mesh, *names: str) -> dict[str, Any]:
    """For each of these repeatable flags that was given, its formula or one for each region."""
    found = {name: by_name(name, texts, mesh.names) for name, texts in given(flags, *names).items()}
    return {name: formulas["all"] if list(formulas) == ["all"] else formulas for name, formulas in found.items()}


def read_domain(flags: Flags) -> Mesh:
    """The mesh file or the box, before refinement."""
    path = flags["mesh"]
    if flags["box"] is not None:
        if path is not None:
            raise InputError("give a mesh file or --box, not both")
        if flags["size"] is not None:
            raise InputError("--size is for STEP, IGES and BREP files; a box takes --cells")
        return box(**box_arguments(flags))
    if path is None:
        raise InputError("give a mesh file, or a box as in --box=0:1,0:1")
    for name in given(flags, "cells", "no_simplices"):
        raise InputError(f"{spelling(name)} needs --box; a mesh file takes --refine")
    return read_mesh(path, flags["size"])


def read_mesh(path: str, size: float | None = None) -> Mesh:
    """The mesh in the file. The input of another command is sent there."""
    if advice := _OTHER_INPUTS.get(Path(re.sub(r"\.(gz|bz2|xz)$", "", path.lower())).suffix):
        raise InputError(f"{path} is not a mesh; {advice.format(path)}")
    return load_mesh(path, size=size)


def input_files(flags: Flags) -> list[Path]:
    """The files that the problem is read from, with those that a mesh file draws on."""
    files = [Path(path) for path in given(flags, "mesh", "matrices").values()]
    for path in list(files):
        if path.suffix.lower() in (".node", ".ele"):
            files += [path.with_suffix(".node"), path.with_suffix(".ele")]
        if path.suffix.lower() in (".xdmf", ".xmf"):
            files += _data_files(path)
    return files


def _data_files(path: Path) -> list[Path]:
    try:
        with path.open(encoding="utf-8", errors="replace") as file:
            return [path.parent / name.strip() for name in re.findall(r">([^<>:\0]{1,1000}):/", file.read(1 << 20))]
    except OSError:  # Reading the mesh will say why.
        return []
