"""Every contender of the benchmark, and the process that times one of them: contenders.py NAME JOB_AS_JSON.

A contender imports what it needs and returns a function (A, M, k, tol) -> eigenvalues. Those that can also take
`target` or `interval`. All that this function does is timed. The file imports femgrass only for femgrass's own
turn, because SLEPc runs under the system's Python.
"""

import json
import os
import sys
import time
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse as sp
import scipy.sparse.linalg as sparse_linalg
from scipy.sparse.csgraph import reverse_cuthill_mckee

Solver = Callable[..., Any]


def reordered(A: Any, M: Any) -> tuple[Any, Any]:
    """Every peer gains more from a local order of the unknowns than it costs."""
    order = reverse_cuthill_mckee(A, symmetric_mode=True)
    A, M = (S[order][:, order] for S in (A, M))
    A.sort_indices()
    M.sort_indices()
    return A, M


def femgrass() -> Solver:
    from femgrass import eigensolve

    os.environ.setdefault("FEMGRASS_LDL", "rslab")  # As installed by default, although PARDISO is here for a peer.
    return lambda A, M, k, tol, **question: eigensolve(A, M, k, tol=tol, **question).eigenvalues


def femgrass_avx2() -> Solver:
    plain = femgrass()

    def solve(*given: Any) -> Any:
        pretend("avx2")  # On the clock, as it loads LLVM.
        return plain(*given)

    return solve


def pretend(processor: str) -> None:
    """Tell LLVM that the processor has no more than these instructions."""
    import llvmlite.binding as llvm

    name, features = {"avx2": ("x86-64-v3", "sse2 avx avx2 fma"), "sse": ("x86-64-v2", "sse2 sse4.2")}[processor]
    llvm.get_host_cpu_name = lambda: name
    llvm.get_host_cpu_features = lambda: llvm.FeatureMap(dict.fromkeys(features.split(), True))


def centre(target: float = 0, interval: tuple[float, float] | None = None) -> float:
    """eigsh knows no intervals. It is told their middle and, as k, how many modes they hold."""
    return sum(interval) / 2 if interval else target


def shift_invert(factorise: Callable[[Any], Any]) -> Solver:
    def solve(A: Any, M: Any, k: int, tol: float, **question: Any) -> Any:
        (A, M), sigma = reordered(A, M), centre(**question)
        inverse = sparse_linalg.LinearOperator(A.shape, factorise((A - sigma * M if sigma else A).tocsc()), dtype=float)
        start = np.random.default_rng(0).random(A.shape[0])
        return sparse_linalg.eigsh(A, k, M, sigma, OPinv=inverse, tol=tol, v0=start)[0]

    return solve


def eigsh() -> Solver:
    """As people call it."""
    return lambda A, M, k, tol, **question: sparse_linalg.eigsh(A, k, M, centre(**question), tol=tol)[0]


def superlu() -> Solver:
    symmetric = {"permc_spec": "MMD_AT_PLUS_A", "diag_pivot_thresh": 0, "options": {"SymmetricMode": True}}
    return shift_invert(lambda A: sparse_linalg.splu(A, **symmetric).solve)


def cholmod() -> Solver:
    from sksparse.cholmod import cholesky

    return shift_invert(cholesky)


def pardiso() -> Solver:
    """In symmetric mode, without iterative refinement, and without pypardiso's comparison of matrices in each solve."""
    from pypardiso import PyPardisoSolver

    def factorise(K: Any, kind: int) -> Callable[[Any], Any]:
        solver, upper = PyPardisoSolver(mtype=kind), sp.triu(K, format="csr")
        solver.iparm[[0, 1, 9, 20]] = 1, 2, 8, 1  # Its defaults for symmetric matrices, but for the refinement.
        solver.factorize(upper)
        solver.set_phase(33)
        return lambda b: solver._call_pardiso(upper, b)

    def solve(A: Any, M: Any, k: int, tol: float, **question: Any) -> Any:
        return shift_invert(lambda K: factorise(K, -2 if question else 2))(A, M, k, tol, **question)

    return solve


def pyamg_cycle() -> Callable[[Any], Any]:
    import pyamg

    def build(A: Any) -> Any:
        planar = A.nnz < 10 * A.shape[0]  # Linear triangles, where Ruge-Stüben is the better choice.
        method = pyamg.ruge_stuben_solver if planar else pyamg.smoothed_aggregation_solver
        sweeps = {"presmoother": "forward", "postsmoother": "backward"}
        return method(A, max_coarse=300, **{key: ("gauss_seidel", {"sweep": way}) for key, way in sweeps.items()})

    return lambda A: build(A).aspreconditioner()


def lobpcg() -> Solver:
    cycle = pyamg_cycle()

    def solve(A: Any, M: Any, k: int, tol: float) -> Any:
        A, M = reordered(A, M)
        X = np.random.default_rng(0).standard_normal((A.shape[0], k))
        scale = np.sqrt(M.diagonal().mean())  # Its tolerance is absolute.
        return sparse_linalg.lobpcg(A, X, M, cycle(A), tol=tol * scale * 100, largest=False, maxiter=500)[0]

    return solve


def primme() -> Solver:
    import primme

    cycle = pyamg_cycle()

    def solve(A: Any, M: Any, k: int, tol: float) -> Any:
        A, M = reordered(A, M)
        bound = tol * np.sqrt(M.diagonal().mean()) * 100

        def converged(value: float, vector: Any, residual: float) -> bool:
            return bool(residual < bound)

        options = {"which": "SA", "convtest": converged, "method": "PRIMME_DEFAULT_MIN_MATVECS"}
        return primme.eigsh(A, k, M, OPinv=cycle(A), **options)[0]

    return solve


def slepc(method: str) -> Solver:
    from petsc4py import PETSc
    from slepc4py import SLEPc

    def solve(A: Any, M: Any, k: int, tol: float) -> Any:
        n, world = A.shape[0], PETSc.COMM_WORLD
        rows = slice(n * world.rank // world.size, n * (world.rank + 1) // world.size)
        planar = A.nnz < 10 * n
        shape = ((rows.stop - rows.start, n),) * 2
        parts = [S[rows] for S in reordered(A, M)]
        problem = SLEPc.EPS().create()
        problem.setOperators(*(PETSc.Mat().createAIJ(shape, csr=(S.indptr, S.indices, S.data)) for S in parts))
        hypre = {
            "coarsen_type": "HMIS",
            "interp_type": "ext+i",
            "P_max": 4,
            "strong_threshold": 0.25 if planar else 0.5,
            "relax_type_down": "l1-Gauss-Seidel",
            "relax_type_up": "backward-l1-Gauss-Seidel",
            "no_CF": "",
        }
        options = (
            f"-eps_gen_hermitian -eps_smallest_real -eps_nev {k} -eps_tol {tol} -eps_max_it 9999 -eps_type {method}"
            " -st_ksp_type preonly -st_pc_type hypre"
        ) + "".join(f" -st_pc_hypre_boomeramg_{key} {value}" for key, value in hypre.items())
        PETSc.Options().insertString(options)
        problem.setFromOptions()
        problem.solve()
        return [problem.getEigenvalue(j).real for j in range(min(k, problem.getConverged()))]

    return solve


def ngsolve() -> Solver:
    import ngsolve as ng
    from ngsolve.solvers import LOBPCG

    def convert(S: Any) -> Any:
        S = S.tocoo()
        return ng.la.SparseMatrixd.CreateFromCOO(S.row.tolist(), S.col.tolist(), S.data.tolist(), *S.shape)

    def solve(A: Any, M: Any, k: int, tol: float) -> Any:
        """It has no tolerance, only a number of iterations: four for each digit here."""
        A, M = reordered(A, M)
        with untimed():
            A, M = convert(A), convert(M)
        with ng.TaskManager():
            inverse = A.Inverse(inverse="sparsecholesky")
            return list(LOBPCG(A, M, inverse, k + 2, round(-4 * np.log10(tol)), printrates=False)[0])[:k]

    return solve


class untimed:
    """Work that a peer would not have if the matrices were its own."""

    seconds = 0.0

    def __enter__(self) -> None:
        untimed.seconds -= time.perf_counter()

    def __exit__(self, *_: object) -> None:
        untimed.seconds += time.perf_counter()


def femgrass_from_mesh() -> Callable[..., Any]:
    import femgrass.mesh.formats.read  # noqa: F401  (imports are not timed)
    from femgrass import Problem, load_mesh

    def solve(job: dict[str, Any], k: int, tol: float) -> Any:
        potential = f"{job['trap']} * r^2" if job["trap"] else None
        problem = Problem(load_mesh(job["mesh"]), degree=job["degree"], refine=job["refine"], potential=potential)
        return problem.solve(k, tol=tol).eigenvalues

    return solve


def assembly() -> Callable[..., Any]:
    import meshio  # noqa: F401  (imports are not timed)
    import skfem.models  # noqa: F401

    return lambda job, k, tol: assemble(job) and []


def assemble(job: dict[str, Any]) -> Any:
    """A and M from the mesh file, as scikit-fem's manual has it."""
    import meshio
    import skfem
    from skfem.models import laplace, mass

    cells = (file := meshio.gmsh.read(job["mesh"])).cells_dict
    kind, name, dimension = (skfem.MeshTet, "tetra", 3) if "tetra" in cells else (skfem.MeshTri, "triangle", 2)
    mesh = kind(file.points[:, :dimension].T.copy(), cells[name].T.copy()).refined(job["refine"])
    basis = skfem.Basis(mesh, getattr(skfem, f"Element{'Tri' if mesh.dim() == 2 else 'Tet'}P{job['degree']}")())
    A = laplace.assemble(basis)
    if job["trap"]:
        A += skfem.BilinearForm(lambda u, v, w: job["trap"] * sum(w.x**2) * u * v).assemble(basis)
    return skfem.condense(A, mass.assemble(basis), D=basis.get_dofs(), expand=False)


CONTENDERS = {
    solver.__name__: solver for solver in (femgrass, superlu, cholmod, pardiso, lobpcg, primme, ngsolve, eigsh)
} | {
    "slepc-lobpcg": lambda: slepc("lobpcg"),
    "slepc-gd": lambda: slepc("gd"),
    "femgrass-default": femgrass,
    "femgrass-avx2": femgrass_avx2,
    "femgrass-from-mesh": femgrass_from_mesh,
    "assembly": assembly,
}


def load(path: str) -> Any:
    arrays = np.load(path)
    return sp.csr_matrix((arrays["data"], arrays["indices"], arrays["indptr"]))


def peak_bytes() -> int:
    """The most memory that this process has held; 0 where the system does not say."""
    status = Path("/proc/self/status")
    lines = status.read_text().splitlines() if status.exists() else []
    return next((1024 * int(line.split()[1]) for line in lines if line.startswith("VmHWM")), 0)


def main() -> None:
    warnings.simplefilter("ignore")
    job = json.loads(sys.argv[2])
    try:
        solve = CONTENDERS[sys.argv[1]]()
    except ImportError as error:
        print(json.dumps({"note": f"skipped: no {error.name}"}))
        return
    given = [job] if "mesh" in job else [load(job["A"]), load(job["M"])]
    seconds = []
    for _ in range(job.get("repeats", 1)):
        untimed.seconds, start = 0.0, time.perf_counter()
        values = solve(*given, job["k"], job["tol"], **job.get("question", {}))
        seconds.append(time.perf_counter() - start - untimed.seconds)
    answer = {"seconds": float(np.median(seconds)), "values": sorted(map(float, values)), "bytes": peak_bytes()}
    sys.stdout.write(json.dumps(answer) + "\n")


if __name__ == "__main__":
    main()
