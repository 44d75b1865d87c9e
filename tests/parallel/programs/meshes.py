"""Solve problems on meshes with all ranks, and serially on the last. Arguments: the names of the problems, or none."""

import json
import os
import sys
import warnings
from dataclasses import replace
from pathlib import Path

import numpy as np
import skfem

import femgrass as fg
from femgrass.equations.base import discretisation_of
from femgrass.mesh.mesh import Part
from femgrass.parallel.problem import DistributedProblem
from femgrass.parallel.world import World
from femgrass.study.start import turned_start

MESHES = Path(__file__).parents[3] / "meshes"
world = World()


def square(cells=12, **keywords):
    return fg.box([(0, 1.3), (0, 1)], cells, **keywords)


def with_regions():
    """A region and an inner line that few ranks have any of, and a field on vertices."""
    mesh = square()
    corner = np.flatnonzero(mesh.points[mesh.cells].max(axis=(1, 2)) < 0.3)
    line = np.flatnonzero(np.isclose(mesh.points[:, 0], 0.65))
    line = line[np.argsort(mesh.points[line, 1])]
    parts = {"corner": Part(cells=corner), "line": Part(facets=np.column_stack([line[:-1], line[1:]]))}
    return replace(mesh, parts=mesh.parts | parts, point_data={"height": mesh.points[:, 1] ** 2})


def pinned_cube():
    mesh = fg.box([(0, 1.3), (0, 1.1), (0, 1)], 4)
    wire = np.flatnonzero(~mesh.points[:, 1:].any(axis=1))
    wire = wire[np.argsort(mesh.points[wire, 0])]
    pins = Part(edges=np.column_stack([wire[:-1], wire[1:]]), vertices=np.array([len(mesh.points) - 1]))
    return replace(mesh, parts={"pins": pins})


def fins():
    """Three sheets that meet in a line, so that a seam need not be the boundary of a piece."""
    sheet = skfem.MeshTri.init_tensor(np.linspace(0, 1, 8), np.linspace(0, 1, 8))
    x, z = sheet.p
    points = np.vstack([np.column_stack([a * x, b * x, z]) for a, b in ((1, 0), (-0.5, 1), (-0.7, -1.1))])
    points, number = np.unique(points + 0.0, axis=0, return_inverse=True)
    cells = np.vstack([sheet.t.T + i * len(x) for i in range(3)])
    return fg.Mesh("triangle", points, number.ravel()[cells].astype(np.int32))


CUBE = [(0, 1.3), (0, 1.1), (0, 1)]
PROBLEMS = {  # The mesh, the refinements, the problem's keywords and the solver's.
    "lshape": (lambda: MESHES / "lshape.msh", 2, {}, {}),
    "lshape, algorithm 1": (lambda: MESHES / "lshape.msh", 1, {}, {"method": "projected-gradient", "x0": turned_start}),
    "tetrahedra": (lambda: fg.box(CUBE, 4), 1, {}, {}),
    "no hierarchy": (lambda: square(48), 0, {"degree": 1}, {}),
    "curved": (lambda: MESHES / "disk.msh", 1, {"neumann": "all"}, {}),
    "hexahedra": (lambda: fg.box(CUBE, 6, simplices=False), 1, {"degree": 1, "dirichlet": "left"}, {}),
    "interval": (lambda: fg.box([(-8, 8)], 10), 5, {"degree": 5, "potential": "x^2"}, {}),
    "cubic triangles": (square, 1, {"degree": 3, "robin": {"left": "1 + y"}}, {}),
    "quartic quadrilaterals": (lambda: square(14, simplices=False), 1, {"degree": 4}, {}),
    "regions": (with_regions, 1, {"diffusion": {"corner": "9 + x^4", "all": "exp(x)"}, "potential": "height"}, {}),
    "a potential in one region": (with_regions, 1, {"potential": {"corner": "-90 * exp(x)", "all": 0}}, {}),
    "robin on a seam": (with_regions, 1, {"robin": {"line": 30}}, {}),
    "dirichlet on a seam": (with_regions, 1, {"dirichlet": "line,left"}, {}),
    "pinned edges": (pinned_cube, 1, {"dirichlet": "pins"}, {}),
    "periodic": (square, 1, {"periodic": "x,y", "potential": "5*x + 9*y^2"}, {}),
    "periodic strip": (lambda: square([100, 1]), 2, {"periodic": "y", "degree": 1}, {}),
    "periodic tetrahedra": (lambda: fg.box(CUBE, 4), 1, {"periodic": "x", "degree": 1, "potential": "9*x"}, {}),
    "fins": (fins, 1, {}, {}),
    "fewer unknowns than ranks": (lambda: square([4, 2]), 0, {"degree": 1}, {}),
    "laplacian": (square, 1, {"potential": "9*x"}, {"preconditioner": "laplacian"}),
}


def outcome(name):
    source, refine, physics, options = PROBLEMS[name]
    whole = fg.Problem(source(), **physics)
    problem = DistributedProblem(discretisation_of(whole), refine, world)
    k = 1 if name == "curved" else 2
    result = problem.solve(k, **options)
    pieces = world.comm.gather((result.points, result.modes[:, 0], len(result.cells), len(result.vectors)))
    if world.index:
        return None
    serial = whole.refined(refine).solve(k, **({"preconditioner": "multigrid"} | options))
    points, modes, cells, rows = zip(*pieces, strict=True)
    expected, mode = serial.evaluate(np.vstack(points))[:, 0], np.concatenate(modes)
    return {
        "converged": result.converged,
        "eigenvalues": [result.eigenvalues.tolist(), serial.eigenvalues.tolist()],
        "iterations": [result.iterations, serial.iterations],
        "mode error": min(abs(mode - sign * expected).max() for sign in (1, -1)) / abs(expected).max(),
        "cells": [cells, len(serial.cells)],
        "rows": [rows, len(serial.vectors)],
    }


warnings.simplefilter("error")
warnings.simplefilter("ignore", fg.FemgrassWarning)
found = {name: outcome(name) for name in sys.argv[1:] or PROBLEMS}
if not world.index:
    Path(os.environ["SCRATCH"], "seen.json").write_text(json.dumps(found))
