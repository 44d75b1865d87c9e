"""`eigensolve` for PETSc matrices: the checks and the set-up. The methods are those of a single process."""

from contextlib import nullcontext
from dataclasses import replace
from functools import partial
from typing import Any
from zlib import crc32

import numpy as np
from petsc4py import PETSc

from femgrass.base.errors import InputError, notify
from femgrass.grassmann.checkpoint import saved_result
from femgrass.grassmann.loop import conclude
from femgrass.grassmann.options import Options
from femgrass.grassmann.result import Result
from femgrass.linalg import inputs
from femgrass.linalg.definite import require_definite_mass, require_positive_mass
from femgrass.linalg.pencil import Pencil
from femgrass.linalg.sparse import has_entries
from femgrass.linalg.symmetry import hermitian_part, require_hermitian_operator
from femgrass.linalg.threads import one_thread_by_default, serial_blas
from femgrass.linalg.types import Array, Matrix
from femgrass.parallel.matrix import SplitMatrix, SplitPencil, identity
from femgrass.parallel.multigrid import chosen_type, petsc_preconditioner, split_hierarchy
from femgrass.parallel.world import World, temporary, through_petsc
from femgrass.precondition.hints import Hints
from femgrass.precondition.shift import Factory
from femgrass.spectrum.coordinates import Coordinates, equilibration
from femgrass.spectrum.lowest import lowest_modes
from femgrass.spectrum.prepare import require_request
from femgrass.spectrum.solver import Solver

_WITHOUT_ENTRIES = ("shell", "python")  # PETSc's types of matrix that can only multiply.


def eigensolve_petsc(A: Any, M: Any, k: int, keywords: dict[str, Any]) -> Result:
    """`eigensolve` with these options. Every rank that shares A calls it, and gets its own rows of the vectors."""
    if not isinstance(A, PETSc.Mat) or not A.handle:
        raise InputError("A must be an assembled PETSc matrix, and M another or None")
    ranks = World(A.comm.tompi4py())
    with ranks.together():
        options = Options(**keywords)
        for name, mat in {"A": A, "M": A if M is None else M}.items():
            _require_layout(name, mat, A)
    stiffness = _hermitian("A", A, ranks)
    mass = identity(ranks, stiffness.shape[0]) if M is None else _hermitian("M", M, ranks)
    if M is not None:
        diagonal = mass.diagonal().real if isinstance(mass, SplitMatrix) else np.ones(mass.shape[0])
        with ranks.together():
            require_positive_mass(diagonal, A.getOwnershipRange()[0])
        require_definite_mass(mass, diagonal, A.size[0], ranks)
    return solve_split(ranks, stiffness, mass, k, options, _hints(A))


def solve_split(ranks: World, A: Matrix, M: Matrix, k: int, options: Options, hints: Hints) -> Result:
    """`solve_pencil` for matrices that these ranks share."""
    hints, coordinates = replace(hints, levels=split_hierarchy), Coordinates()
    if not hints.assembled and has_entries(A, M) and isinstance(options.preconditioner, str | None):
        coordinates = Coordinates(equilibration(A, M))
        A, M = coordinates.matrices(A, M)
        hints = coordinates.hints(hints)
    pencil = SplitPencil(A, M) if isinstance(A, SplitMatrix) and isinstance(M, SplitMatrix) else Pencil(A, M, ranks)
    _require_alike(ranks, k, options)
    share = ranks.on_machine / ranks.count
    with ranks.together():
        if options.interior or options.which != "lowest":
            raise InputError("distributed matrices give only their lowest modes; ask other questions in one process")
        require_request(pencil.size, k, options, share)
        if options.constrained:
            raise InputError("constraints and deflate are not available for distributed matrices; use SciPy's matrices")
        options = replace(
            options,
            preconditioner=_preconditioner(options.preconditioner, pencil, ranks, hints),
            checkpoint=None if options.checkpoint is None else ranks.own_file(options.checkpoint),
        )
    if ranks.any(options.callback is not None) and options.callback is None:
        options = replace(options, callback=lambda _: None)  # Each rank must learn if another's callback fails.
    with serial_blas(), one_thread_by_default():
        saved = _checked_start(ranks, pencil.rows, k, options)
        result = lowest_modes(Solver(pencil, k, options, hints), coordinates, saved)
    PETSc.garbage_cleanup(ranks.comm)
    with ranks.together():
        return conclude(result, options)


def _require_layout(name: str, mat: Any, A: Any) -> None:
    if not (isinstance(mat, PETSc.Mat) and mat.handle and mat.assembled):
        raise InputError(f"{name} must be an assembled PETSc matrix")
    if mat.comm != A.comm:
        raise InputError(f"{name} and A must have the same communicator")
    if mat.size[0] != mat.size[1] or not mat.size[0]:
        raise InputError(f"{name} must be a square matrix; its shape is {mat.size}")
    if mat.size != A.size:
        raise InputError(f"the shapes do not match: {name} is {mat.size}, but there are {A.size[0]} unknowns")
    if mat.local_size != (A.local_size[0],) * 2:
        raise InputError(f"the rows and columns of {name} must be shared among the ranks as the rows of A are")


def _hermitian(name: str, mat: Any, ranks: World) -> Matrix:
    """A finite Hermitian matrix as a copy of this rank's rows, or as an operator if it has no entries."""
    if mat.getType() in _WITHOUT_ENTRIES:
        require_hermitian_operator(name, S := _Applied(mat), ranks)
        return S
    aij = mat.getType() in ("seqaij", "mpiaij")
    with nullcontext(mat) if aij else temporary(mat.convert("aij", PETSc.Mat())) as rows:
        H, notices = hermitian_part(name, SplitMatrix.of(ranks, rows))
    with ranks.together():
        notify(*notices)
    return H


class _Applied:
    """A PETSc matrix as an operator on this rank's rows of a block, one column at a time."""

    def __init__(self, mat: Any) -> None:
        self.mat, self.shape, self.dtype = mat, mat.local_size, np.dtype(PETSc.ScalarType)
        self._source, self._target = mat.createVecs()

    def __matmul__(self, X: Array) -> Array:
        Y = np.empty(X.shape, self.dtype)
        for x, y in zip(X.T, Y.T, strict=True):
            self._source.array[:] = x
            self.mat.mult(self._source, self._target)
            y[:] = self._target.array_r
        return Y


def _hints(A: Any) -> Hints:
    """What FEniCSx and Firedrake attach to a matrix for the sake of multigrid."""
    space, modes = A.getNearNullSpace(), []
    if space.handle:
        modes = [np.ones(A.local_size[0])] * space.hasConstant() + [vector.array_r for vector in space.getVecs()]
    return Hints(near_kernel=np.column_stack(modes) if modes else None, block_size=A.getBlockSize())


def _preconditioner(choice: Any, pencil: Pencil, ranks: World, hints: Hints) -> Any:
    """The `preconditioner` option in a form that `precondition.choices` takes."""
    if (kind := chosen_type()) != "gamg":
        if choice not in (None, "multigrid") or not has_entries(pencil.A.matrix, pencil.M.matrix):
            raise InputError(f"-femgrass_pc_type {kind} needs assembled matrices and no other preconditioner")
        A, M = pencil.A.matrix, pencil.M.matrix
        return Factory(lambda shift: petsc_preconditioner(A.shifted(M, shift), hints))
    if isinstance(choice, str | None):
        if choice == "exact":
            raise InputError("a distributed run has no exact preconditioner of its own; pass one of PETSc's")
        return "multigrid" if choice is None and has_entries(pencil.A.matrix, pencil.M.matrix) else choice
    if isinstance(choice, PETSc.PC | PETSc.Mat):
        mat = choice if isinstance(choice, PETSc.Mat) else choice.getOperators()[1]
        if not mat.handle or not mat.getType() or mat.local_size != (pencil.rows, pencil.rows):
            raise InputError("the preconditioner needs a matrix of A's size, shared among the ranks as A is")
        choice = _Applied(mat) if mat is choice else partial(through_petsc, ranks, choice.matApply)
    apply = inputs.users_preconditioner(choice, pencil.rows)

    def precondition(R: Array) -> Array:
        with ranks.together():
            return apply(R)

    return Factory(lambda _: precondition)


def _checked_start(ranks: World, rows: int, k: int, options: Options) -> Result | None:
    """This rank's checkpoint if every rank has one. Otherwise x0 serves."""
    with ranks.together():
        saved = saved_result(options, (rows, k))
        x0 = None if options.x0 is None or callable(options.x0) else inputs.block("x0", options.x0, rows)
        if x0 is not None and not np.can_cast(x0.dtype, PETSc.ScalarType, "same_kind"):
            raise InputError("x0 is complex, but PETSc was built for real numbers")
    if not ranks.any(saved is None):
        return saved
    if len(set(ranks.comm.allgather(None if x0 is None else x0.shape[1]))) > 1:
        raise InputError("x0 must have the same number of columns on every rank")
    return None


def _require_alike(ranks: World, k: int, options: Options) -> None:
    """Ranks stay in step only if they are asked for the same, and if their LAPACK rounds alike."""
    named = options.preconditioner if isinstance(options.preconditioner, str | None) else "the user's"
    request = {name: getattr(options, name) for name in ("method", "tol", "step", "projection", "maxiter", "verify")}
    saves = options.checkpoint is not None
    ranks.require_same(k=k, **request, seed=options.seed, preconditioner=named, pc_type=chosen_type(), checkpoint=saves)
    X = np.random.default_rng(0).random((48, 40))
    with serial_blas():
        rounding = crc32(np.linalg.eigh(X @ X.T)[1].tobytes())
    if ranks.any(rounding != ranks.comm.bcast(rounding)):
        raise InputError("the ranks round differently; run all of them on one kind of processor, with one NumPy")
