"""Call `eigensolve` on PETSc matrices as a user would, and note what every rank saw. Arguments: the groups to run."""

import json
import os
import signal
import sys
import warnings
from contextlib import suppress
from functools import partial
from pathlib import Path
from unittest import mock

import numpy as np
import scipy.sparse as sp
import skfem
from mpi4py import MPI
from petsc4py import PETSc
from scipy.linalg import eigh
from skfem.models.elasticity import linear_elasticity

import femgrass as fg
from femgrass.parallel.matrix import SplitMatrix, SplitPencil
from femgrass.parallel.multigrid import _described, split_hierarchy
from femgrass.parallel.world import Halo, World
from femgrass.precondition.hints import Hints
from femgrass.precondition.multigrid import multigrid

comm = MPI.COMM_WORLD
LAST = comm.rank == comm.size - 1
METHODS = ("lobpcg", "projected-gradient", "tangent-gradient", "geodesic", "cg", "diis")


def rectangle(nx, ny, neumann=False):
    """A, M and the eigenvalues, in closed form, of bilinear elements on [0, 1] × [0, 1.3]."""
    factors = []
    for n, h in ((nx, 1 / nx), (ny, 1.3 / ny)):
        kept, ends = slice(None) if neumann else slice(1, -1), np.r_[0.5, np.ones(n - 1), 0.5]
        A, M = (sp.diags_array([[b] * n, a * ends, [b] * n], offsets=[-1, 0, 1]) for a, b in ((2, -1.0), (4, 1.0)))
        cosine = np.cos(np.pi * np.arange(n + 1)[kept] / n)
        factors.append(
            (A.tocsr()[kept, kept] / h, M.tocsr()[kept, kept] * h / 6, 6 * (1 - cosine) / (2 + cosine) / h**2)
        )
    (A1, M1, x), (A2, M2, y) = factors
    return (sp.kron(A1, M2) + sp.kron(M1, A2)).tocsr(), sp.kron(M1, M2, "csr"), np.sort(np.add.outer(x, y).ravel())


def own_rows(n, block=1, idle=False):
    """An even share; if `idle`, the first of several ranks gets nothing."""
    skipped = int(idle and comm.size > 1)
    return slice(*(block * (n // block * max(comm.rank + i - skipped, 0) // (comm.size - skipped)) for i in (0, 1)))


def shared(S, block=1, idle=False):
    rows = sp.csr_array(S)[own_rows(S.shape[0], block, idle)].sorted_indices()
    arrays = rows.indptr.astype(PETSc.IntType), rows.indices.astype(PETSc.IntType), rows.data
    return PETSc.Mat().createAIJ([(rows.shape[0], S.shape[0])] * 2, block, csr=arrays, comm=comm)


def solved(A, M, expected, k=3, convert=shared, **options):
    """The outcome, with the vectors checked against the whole matrices."""
    result = fg.eigensolve(convert(A), None if M is None else convert(M), k, **options)
    X = np.concatenate(comm.allgather(result.vectors))
    MX = X if M is None else M @ X
    return {
        "eigenvalues": result.eigenvalues.tolist(),
        "expected": expected[:k].tolist(),
        "rayleigh": np.diag(X.T @ (A @ X)).tolist(),
        "orthonormality": abs(X.T @ MX - np.eye(k)).max(),
        "rows": len(result.vectors),
        **{name: getattr(result, name) for name in ("status", "iterations", "method", "verified", "verification")},
    }


def methods():
    A, M, exact = rectangle(40, 48)
    return {method: solved(A, M, exact, method=method) for method in METHODS}


class Product:
    def __init__(self, mat):
        self.mat = mat

    def mult(self, _, x, y):
        self.mat.mult(x, y)


def matrix_free(S):
    mat = shared(S)
    shell = PETSc.Mat().createPython(mat.getSizes(), Product(mat), comm)
    shell.assemble()
    return shell


def factorisation(A):
    pc = PETSc.PC().create(comm)
    pc.setOperators(shared(A))
    pc.setType("redundant")
    return pc


def elastic_body():
    basis = skfem.Basis(
        skfem.MeshTri.init_tensor(np.linspace(0, 2, 21), np.linspace(0, 1, 11)),
        skfem.ElementVector(skfem.ElementTriP1()),
    )
    A, M = linear_elasticity().assemble(basis), skfem.BilinearForm(lambda u, v, _: (u * v).sum(axis=0)).assemble(basis)

    def convert(S):
        mat = shared(S, block=2)
        points = PETSc.Vec().createWithArray(basis.mesh.p.T.ravel()[own_rows(basis.N, 2)], bsize=2, comm=comm)
        mat.setNearNullSpace(PETSc.NullSpace().createRigidBody(points))
        return mat

    return solved(A, M, dense_eigenvalues(A, M), 5, convert)


def dense_eigenvalues(A, M):
    return eigh(A.toarray(), M.toarray(), eigvals_only=True)


def with_petsc_option(name, value, run):
    PETSc.Options()[name] = value
    try:
        return run()
    finally:
        del PETSc.Options()[name]


def cases():
    A, M, exact = rectangle(20, 24)
    n, idle = A.shape[0], partial(shared, idle=True)
    well = sp.diags_array(-3e4 * (np.arange(n) == n - 40) * M.diagonal())
    diagonal = np.random.default_rng(0).permutation(np.arange(1.0, 401))
    pinned = sp.block_diag([A, sp.eye_array(30)], "csr"), sp.block_diag([M, 1e-9 * sp.eye_array(30)], "csr")
    wrong_start = np.linalg.eigh(A.toarray())[1][own_rows(n), 5:8]
    return {
        "neumann": solved(*rectangle(20, 24, neumann=True)),
        "indefinite": solved(A - 200 * M, M, exact - 200),
        "a well on one rank": solved(A + well, M, dense_eigenvalues(A + well, M)),
        "no mass matrix": solved(A, None, np.linalg.eigvalsh(A.toarray())),
        "tiny units": solved(1e-18 * A, 1e18 * M, 1e-36 * exact),
        "nothing couples": solved(sp.diags_array(diagonal).tocsr(), None, np.sort(diagonal)),
        "all modes": solved(*rectangle(3, 4), k=6),
        "one unknown": solved(*rectangle(2, 2), k=1),
        "boundary rows with a tiny mass": solved(*pinned, exact),
        "a rank without rows": solved(A, M, exact, convert=idle),
        "a rank without rows, diis": solved(A, M, exact, convert=idle, method="diis"),
        "a rank without rows, compiled": solved(*rectangle(100, 120), convert=idle),
        "symmetric storage": solved(A, M, exact, convert=lambda S: symmetric_storage(shared(S))),
        "matrix-free": solved(A, M, exact, convert=matrix_free, preconditioner=factorisation(A)),
        "rigid-body modes": elastic_body(),
        "six printed digits": solved(printed := A + 1e-6 * (sp.triu(A) - sp.tril(A)), M, exact),
        "the same without a rank": solved(printed, M, exact, convert=idle),
        "a start without the lowest modes": solved(A, M, exact, x0=wrong_start, method="cg"),
        "verify": solved(A, M, exact, verify=True),
        "jacobi": solved(A, M, exact, preconditioner="jacobi"),
        "jacobi-davidson": solved(A, M, exact, preconditioner="jacobi-davidson"),
        "a matrix as preconditioner": solved(A, M, exact, preconditioner=shared(np.linalg.inv(A.toarray()))),
        "a function as preconditioner": solved(A, M, exact, preconditioner=lambda R: R / 2),
        "another of PETSc's": with_petsc_option(
            "femgrass_pc_type", "bjacobi", lambda: solved(A - 30 * M, M, exact - 30)
        ),
        **{f"step {rule}": solved(A, M, exact, 1, step=rule) for rule in ("armijo", "exact", "per-orbital")},
        "gram-schmidt": solved(A, M, exact, 1, method="cg", projection="gram-schmidt"),
    }


def symmetric_storage(mat):
    mat.setOption(PETSc.Mat.Option.SYMMETRIC, True)
    return mat.convert("sbaij")


def algebra():
    """The errors of the operations on shared matrices, against SciPy's on the whole. Random entries tie all ranks."""
    rng, world, errors = np.random.default_rng(0), World(), {}
    for n, idle in ((40, False), (40, True), (9000, True)):  # The last is large enough for the compiled kernels.
        A, M, P = (sp.random_array((n, m), density=9 / m, rng=rng, format="csr") for m in (n, n, n // 4))
        A, M, X = (A + A.T).tocsr(), (M + M.T).tocsr(), rng.random((n, 5))
        rows, columns = own_rows(n, idle=idle), own_rows(n // 4)
        a, m, p = (
            SplitMatrix.from_rows(world, S[rows], own.stop - own.start)
            for S, own in ((A, rows), (M, rows), (P, columns))
        )
        pencil, Y, x = SplitPencil(a, m), X[: n // 4], X[rows]
        residual, projections = pencil.residual(x, X[0], np.empty_like(x)), pencil.project([x[:, :2], x], x)
        pairs = {
            "adjoint": (p.adjoint() @ x, (P.T @ X)[columns]),
            "shifted": (a.shifted(m, -3) @ x, ((A - 3 * M) @ X)[rows]),
            "projected": (a.projected(p) @ Y[columns], (P.T @ (A @ (P @ Y)))[columns]),
            "gathered": (p.gathered() @ Y[: 0 if comm.rank else None], (P @ Y)[rows]),
            "residual": (residual, (A @ X - M @ X * X[0])[rows]),
            "project": (np.array(projections), np.array([np.hstack([X[:, :2], X]).T @ (S @ X) for S in (A, M)])),
        }
        for name, (found, expected) in pairs.items():
            errors[f"{name} {n} {idle}"] = abs(found - expected).max(initial=0) / abs(expected).max(initial=1)
    return errors


def cycle():
    """B⁻¹ as a dense matrix, and its product with K."""
    K = rectangle(20, 24)[0]
    B = multigrid(SplitMatrix.of(World(), shared(K)), Hints(levels=split_hierarchy))
    columns = np.eye(K.shape[0])[own_rows(K.shape[0])]
    inverse, again = (np.concatenate(comm.allgather(B(scale * columns))) / scale for scale in (1, -3))
    spectrum = np.linalg.eigvals(inverse @ K.toarray()).real
    differences = {"asymmetry": abs(inverse - inverse.T).max(), "change": abs(inverse - again).max()}
    return {name: x / inverse.max() for name, x in differences.items()} | {"spectrum": [min(spectrum), max(spectrum)]}


def near_null_space():
    """The Gram matrix of what PETSc is given for four modes, of which one depends on the others."""
    K = SplitMatrix.of(World(), shared(rectangle(8, 10)[0]))
    modes = (np.vander(100 + np.arange(63.0), 3, increasing=True) @ np.eye(3)[:, [0, 1, 1, 2]])[own_rows(63)]
    with _described(K, Hints(near_kernel=modes)) as mat:
        vectors = mat.getNearNullSpace().getVecs()
        return [[x.dot(y) for x in vectors] for y in vectors]


def messages():
    """The median count of reductions and of halo exchanges in an iteration, for a small and a large k."""
    A, M = map(shared, rectangle(20, 24)[:2])
    counts = {}
    for method in METHODS:
        for k in (2, 24):
            reduce, fetch = spy(World, "_reduce"), spy(Halo, "fetching")
            with reduce as reductions, fetch as exchanges:
                seen = []
                fg.eigensolve(
                    A, M, k, method=method, maxiter=5, tol=1e-14, callback=partial(note, seen, reductions, exchanges)
                )
            counts.setdefault(method, []).append(np.median(np.diff(seen, axis=0), axis=0).tolist())
    return counts


def spy(owner, name):
    return mock.patch.object(owner, name, autospec=True, side_effect=getattr(owner, name))


def note(seen, reductions, exchanges, _):
    seen.append((reductions.call_count, exchanges.call_count))


def failures():
    """Each is caused on the last rank alone, where that is possible."""
    A, M, _ = rectangle(8, 10)
    n = A.shape[0]
    corner, rows = sp.csr_array(([1.0], ([n - 1], [n - 1]))), len(range(n)[own_rows(n)])
    coupling = sp.csr_array(([1.0], ([n - 1], [0])), shape=A.shape)

    def attempt(A=A, M=M, k=2, **options):
        try:
            fg.eigensolve(*(shared(S) if sp.issparse(S) else S for S in (A, M)), k, **options)
        except fg.InputError as error:
            return f"InputError: {error}"
        except Exception as error:
            return f"{type(error).__name__}: {error}"
        return "no error"

    return {
        "nan": attempt(A + np.nan * corner),
        "unsymmetric": attempt(A + coupling),
        "unsymmetric beside a penalty": attempt(A + coupling + 1e30 * sp.csr_array(([1.0], ([5], [5])), shape=A.shape)),
        "negative mass": attempt(M=M - corner),
        "indefinite mass": attempt(M=M + coupling + coupling.T),
        "sizes": attempt(M=M[1:, 1:]),
        "layouts": attempt(M=shared(M, idle=True)),
        "mixed": attempt(M=M.toarray()),
        "k too large": attempt(k=n + 1),
        "different k": attempt(k=2 + LAST),
        "different types": with_petsc_option("femgrass_pc_type", "sor" if LAST else "gamg", attempt),
        "bad option": attempt(tol=-1 if LAST else 1e-6),
        "x0": attempt(x0=np.full((rows, 2), np.inf if LAST else 1)),
        "x0 on one rank": attempt(x0=np.ones((rows, 2)) if LAST else None),
        "exact": attempt(preconditioner="exact"),
        "preconditioner": attempt(preconditioner=lambda R: R * (np.nan if LAST else 1)),
        "empty preconditioner": attempt(preconditioner=PETSc.PC().create(comm)),
        "unknown type": with_petsc_option("femgrass_pc_type", "nonsense", attempt),
        "callback": attempt(callback=(lambda _: 1 / 0) if LAST else None),
        "checkpoint": attempt(checkpoint=Path(os.environ["SCRATCH"], "absent" * LAST, "run.npz")),
        "afterwards": attempt(),
    }


def interruption():
    """Ctrl-C on the last rank alone; then a run that resumes, and one whose checkpoint lacks a part."""
    A, M, exact = rectangle(20, 24)
    path = Path(os.environ["SCRATCH"], "run.npz")
    signal.signal(signal.SIGINT, signal.default_int_handler)

    def interrupt(progress):
        if LAST and progress.iteration == 4:
            signal.raise_signal(signal.SIGINT)

    found = {"interrupted": solved(A, M, exact, checkpoint=path, callback=interrupt)}
    found["files"] = sorted(file.name for file in path.parent.glob("run*"))
    found["resumed"] = solved(A, M, exact, checkpoint=path)
    with suppress(FileNotFoundError):
        World().own_file(path, 0).unlink()
    comm.barrier()
    found["afresh"] = solved(A, M, exact, checkpoint=path)
    for run in ("idle", "idle, resumed"):
        found[run] = solved(A, M, exact, convert=partial(shared, idle=True), checkpoint=path.with_name("idle.npz"))
    return found


warnings.simplefilter("error")
warnings.simplefilter("ignore", fg.FemgrassWarning)
seen = comm.gather({name: globals()[name]() for name in sys.argv[1:]})
if not comm.rank:
    Path(os.environ["SCRATCH"], "seen.json").write_text(json.dumps(seen))
