"""Six modes of a box cavity, from its mesh, beside NGSolve and eigsh on PARDISO. Needs ngsolve and pypardiso.

All have Nédélec elements of degree 2 on one Netgen mesh, and must get the eigenvalues to 1e-8. The peers are helped
with the answer: their shifts are placed by it, and NGSolve's LOBPCG is stopped as soon as it is that close.
"""

import argparse
import contextlib
import io
import json
import os
import re
import subprocess
import sys
import time
from pathlib import Path
from typing import Any

import numpy as np

K, ERROR, SIDES = 6, 1e-8, (1, 0.8, 0.6)
LIFT = 10.0  # Makes the matrix of NGSolve's preconditioners definite.
SHIFT = 41.0  # Amid the six, which lie from 25 to 55; the zeros and the seventh are further off.


def femgrass(work: Path, **options: Any) -> Any:
    import femgrass as fg

    mesh = dict(np.load(work / "mesh.npz"))
    fg.Maxwell  # noqa: B018  (imports are not timed)
    return lambda: fg.Maxwell(fg.Mesh("tetra", **mesh)).solve(K, **options).eigenvalues


def pardiso(work: Path) -> Any:
    """On femgrass's matrices, with PARDISO's symmetric mode and no iterative refinement."""
    import pypardiso
    import scipy.sparse as sp
    from scipy.sparse.linalg import LinearOperator, eigsh

    import femgrass as fg

    mesh = dict(np.load(work / "mesh.npz"))
    fg.Maxwell  # noqa: B018

    def solve() -> Any:
        A, M = fg.Maxwell(fg.Mesh("tetra", **mesh)).matrices()
        U, solver = sp.csr_matrix(sp.triu(A - SHIFT * M, format="csr")), pypardiso.PyPardisoSolver(mtype=-2)
        del A
        solver.iparm[[0, 1, 9, 20]] = 1, 2, 8, 1
        solver.factorize(U)
        solver.set_phase(33)
        inverse = LinearOperator(M.shape, lambda b: solver._call_pardiso(U, b), dtype=float)
        return eigsh(inverse, K, M, SHIFT, OPinv=inverse, tol=1e-4)[0]  # A itself is not used.

    return solve


class Accurate(Exception):
    """Carries the eigenvalues out of NGSolve's LOBPCG."""


class Watcher(io.StringIO):
    """Reads what NGSolve's LOBPCG prints, since it has no other way to stop early."""

    def __init__(self, exact: np.ndarray) -> None:
        super().__init__()
        self.exact = exact

    def write(self, text: str) -> int:
        if (
            text.startswith("[")
            and abs((values := np.array(json.loads(text)[:K]) - LIFT) / self.exact - 1).max() <= ERROR
        ):
            raise Accurate(values)
        return len(text)


def ngsolve(work: Path, way: str) -> Any:
    """LOBPCG with this preconditioner and a factorised projection, as in its tutorial; or shift and invert."""
    import ngsolve as ng
    from ngsolve.solvers import LOBPCG
    from scipy.sparse.linalg import LinearOperator, eigsh

    mesh = ng.Mesh(str(work / "mesh.vol"))

    def solve() -> Any:
        V = ng.HCurl(mesh, order=2, type1=True, dirichlet=".*")
        u, v = V.TnT()
        stiffness, M = ng.curl(u) * ng.curl(v) * ng.dx, ng.BilinearForm(u * v * ng.dx).Assemble().mat
        if way == "arnoldi":
            shifted = ng.BilinearForm(stiffness - SHIFT * u * v * ng.dx, symmetric=True).Assemble()
            inverse, mass = (scipy_operator(S) for S in (shifted.mat.Inverse(V.FreeDofs(), "sparsecholesky"), M))
            return eigsh(inverse, K, mass, SHIFT, OPinv=inverse, tol=1e-4)[0]
        shifted = ng.BilinearForm(stiffness + LIFT * u * v * ng.dx, symmetric=True)
        B = ng.Preconditioner(shifted, way, inverse="sparsecholesky")
        shifted.Assemble()
        G, potentials = V.CreateGradient()
        divergence = G.CreateTranspose() @ M
        projection = (
            ng.IdentityMatrix() - G @ (divergence @ G).Inverse(potentials.FreeDofs(), "sparsecholesky") @ divergence
        )
        try:
            with contextlib.redirect_stdout(Watcher(np.load(work / "exact.npy"))):
                return np.array(LOBPCG(shifted.mat, M, projection @ B.mat, K + 2, 100)[0])[:K] - LIFT
        except Accurate as stop:
            return stop.args[0]

    def scipy_operator(S: Any) -> Any:
        x, y = S.CreateRowVector(), S.CreateColVector()

        def apply(b: np.ndarray) -> np.ndarray:
            x.FV().NumPy()[:] = b
            y.data = S * x
            return y.FV().NumPy().copy()

        return LinearOperator(S.shape, apply, dtype=float)

    return lambda: ng.TaskManager().__enter__() or solve()


CONTENDERS = {
    "femgrass": femgrass,
    "femgrass-1e-4": lambda work: femgrass(work, tol=1e-4),
    "pardiso": pardiso,
    "ngsolve-bddc": lambda work: ngsolve(work, "bddc"),
    "ngsolve-multigrid": lambda work: ngsolve(work, "multigrid"),
    "ngsolve-arnoldi": lambda work: ngsolve(work, "arnoldi"),
}


def prepare(work: Path, size: float) -> None:
    """The mesh, and eigenvalues to compare with."""
    from netgen.occ import Box, OCCGeometry

    import femgrass as fg

    work.mkdir(parents=True, exist_ok=True)
    mesh = OCCGeometry(Box((0, 0, 0), SIDES)).GenerateMesh(maxh=size)
    mesh.Save(str(work / "mesh.vol"))
    arrays = {"points": mesh.Coordinates(), "cells": mesh.Elements3D().NumPy()["nodes"][:, :4].astype(np.int32) - 1}
    np.savez(work / "mesh.npz", **arrays)
    problem = fg.Maxwell(fg.Mesh("tetra", **arrays))
    np.save(work / "exact.npy", problem.solve(K).eigenvalues)
    print(f"{len(arrays['cells']):,} tetrahedra, {problem.dofs:,} unknowns")


def contend(name: str, work: Path) -> None:
    solve = CONTENDERS[name](work)
    start = time.perf_counter()
    values = np.sort(solve())
    seconds, error = time.perf_counter() - start, abs(values / np.load(work / "exact.npy") - 1).max()
    peak = int(re.findall(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[0]) * 1024
    print(f"{name:18} {seconds:6.1f} s {peak / 1e9:5.2f} GB   error {error:.0e}", flush=True)


if __name__ == "__main__":
    flags = argparse.ArgumentParser(description=__doc__)
    flags.add_argument("work", type=Path, help="a folder for the mesh; one that has it is used again")
    flags.add_argument("names", nargs="*", default=list(CONTENDERS), help=", ".join(CONTENDERS))
    flags.add_argument("--size", type=float, default=0.037, help="of the cells")
    flags.add_argument("--inside", action="store_true", help=argparse.SUPPRESS)
    arguments = flags.parse_args()
    if not (arguments.work / "exact.npy").exists():
        prepare(arguments.work, arguments.size)
    for name in arguments.names:
        if arguments.inside:
            contend(name, arguments.work)
        else:  # A process of its own, for its peak memory. femgrass must not find PARDISO.
            command = [sys.executable, __file__, arguments.work, name, "--inside"]
            subprocess.run(command, env=os.environ | {"FEMGRASS_LDL": "rslab"})
