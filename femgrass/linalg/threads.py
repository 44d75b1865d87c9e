"""One pool of threads for all kernels.

The kernels (ours, SciPy's and BLAS's) release the GIL, so plain threads suffice. Sums are taken over fixed ranges of
rows, which keeps them reproducible, and BLAS is held to one thread meanwhile so that two pools never fight.
"""

import ctypes
import math
import os
import sys
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor, wait
from contextlib import ExitStack, contextmanager
from contextvars import ContextVar
from functools import cache, cached_property, partial
from itertools import pairwise
from typing import Any, ClassVar, TypeVar

import psutil
import scipy.linalg  # noqa: F401  (loads SciPy's BLAS, for the controller to find)
from threadpoolctl import ThreadpoolController

from femgrass.base.cgroups import cpu_quota

T = TypeVar("T")

_WORK_PER_THREAD = 1_500_000  # Multiply-adds that pay for waking a thread and waiting for it.
_WORK_PER_PART = 400_000  # The same for a compiled kernel, whose caller does not wait for a thread to wake.
_ROWS_PER_COLUMN = 50  # Of a part, so that its own small matrices cost little beside its rows of a block.
_POLLS, _POLLS_IN_SOLVE = 20, 30_000  # Before a helper sleeps. The second is about 10 ms, a Rayleigh-Ritz step.
_PARTS_PER_THREAD = 16
_TILE_ENTRIES = 65_536  # Half a megabyte of doubles, which the second-level cache holds.
_TILE_ROWS = 512  # On fewer, BLAS spends its time on the call.
_SHARES_CORES = ContextVar("shares_cores", default=False)


@cache
def _cores() -> int:
    allowed = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return math.ceil(min(allowed, psutil.cpu_count(logical=False) or allowed, cpu_quota()))


def thread_count() -> int:
    """OMP_NUM_THREADS if it is set, else the cores that this process may use."""
    asked = os.environ.get("OMP_NUM_THREADS", "").partition(",")[0].strip()  # A list is for nested teams.
    return int(asked) if asked.isdecimal() and int(asked) > 0 else 1 if _SHARES_CORES.get() else _cores()


@contextmanager
def one_thread_by_default() -> Iterator[None]:
    """For a rank of a distributed run: the other cores are those of other ranks."""
    token = _SHARES_CORES.set(True)
    try:
        yield
    finally:
        _SHARES_CORES.reset(token)


@cache
def _pool() -> ThreadPoolExecutor:
    """It has room for tasks that start tasks."""
    return ThreadPoolExecutor(4 * (os.cpu_count() or 1), thread_name_prefix="femgrass")


def _fork_safe_lock() -> Any:
    """A child has only the thread that forked it, so it could never take a lock that another one held."""
    lock = threading.RLock()
    if hasattr(os, "register_at_fork"):
        os.register_at_fork(before=lock.acquire, after_in_parent=lock.release, after_in_child=lock.release)
    return lock


COMPILING = _fork_safe_lock()  # Held while LLVM is loaded or at work.


class _BlasLimit:
    """The limit is global, so solves in several threads share it and the last to leave lifts it."""

    lock = _fork_safe_lock()
    holders: ClassVar[list[int]] = []  # Threads, as often as they have entered.
    restore = ExitStack()
    controller = staticmethod(cache(ThreadpoolController))


@contextmanager
def serial_blas() -> Iterator[None]:
    """Hold BLAS to one thread."""
    with _BlasLimit.lock:
        if not _BlasLimit.holders:
            _BlasLimit.restore.enter_context(_BlasLimit.controller().limit(limits=1, user_api="blas"))
        _BlasLimit.holders.append(thread := threading.get_ident())
    try:
        yield
    finally:
        with _BlasLimit.lock:
            _BlasLimit.holders.remove(thread)
            if not _BlasLimit.holders:
                _BlasLimit.restore.close()
                team().dismiss()


class Team:
    """The threads that poll for compiled kernels. `kernels.jit.team` has their code."""

    def __init__(self) -> None:
        self.state = (ctypes.c_int64 * 4)()
        """Their patience, whether a caller has them, how many are at its job, and the job."""
        self.helpers: list[Future[None]] = []

    def expect_work(self) -> None:
        """They stay long only during a solve, whose end dismisses them."""
        self.state[0] = _POLLS_IN_SOLVE if _BlasLimit.holders else _POLLS

    def dismiss(self) -> None:
        self.state[0] = 0


team = cache(Team)


def _forget_other_threads() -> None:
    """In the child of a fork."""
    _pool.cache_clear()
    team.cache_clear()
    _BlasLimit.holders = [thread for thread in _BlasLimit.holders if thread == threading.get_ident()]
    if not _BlasLimit.holders:
        _BlasLimit.restore.close()
    if sys.version_info < (3, 12):  # A cached property then holds one lock for all instances while it is computed.
        ours = [module for name, module in sys.modules.copy().items() if name.startswith("femgrass.") and module]
        for owner in (value for module in ours for value in vars(module).values() if isinstance(value, type)):
            for member in vars(owner).values():
                if isinstance(member, cached_property):
                    vars(member)["lock"] = threading.RLock()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_forget_other_threads)


def in_background(task: Callable[[], T]) -> Future[T]:
    """Start a task on another thread. Once the main thread has ended the pool takes none, so it is run at once."""
    try:
        return _pool().submit(task)
    except RuntimeError as error:
        if "shutdown" not in str(error):  # No thread could start, but the task is queued and must not run twice.
            raise
    done: Future[T] = Future()
    done.set_result(task())
    return done


class Share:
    """How a compiled kernel's rows are shared. Threads take parts as they come free, so a slow core holds up no other.

    Each part sums into its own small matrices. It has enough rows that these stay small beside blocks of this `width`.
    """

    def __init__(self, rows: int, work: float, width: int = 1) -> None:
        threads = thread_count() if work >= 2 * _WORK_PER_PART else 1
        self.rows, self.threads = rows, int(max(min(threads, work // _WORK_PER_PART), 1))
        most = min(_PARTS_PER_THREAD * self.threads, work // _WORK_PER_PART, rows // (_ROWS_PER_COLUMN * width))
        self.parts = int(max(most, self.threads)) if self.threads > 1 else 1

    def slices(self) -> list[slice]:
        """The rows of each part."""
        return _split(self.rows, self.parts)


def _split(rows: int, count: int) -> list[slice]:
    return [slice(*ends) for ends in pairwise(rows * i // count for i in range(count + 1))]


def over_rows(task: Callable[[slice], T], rows: int, work: float) -> list[T]:
    """Call `task` on ranges that cover the rows, on as many threads as `work` multiply-adds pay for."""
    if work < 2 * _WORK_PER_THREAD or (count := int(min(thread_count(), work // _WORK_PER_THREAD, rows))) < 2:
        return [task(slice(0, rows))]
    first, *rest = _split(rows, count)
    team().dismiss()  # These tasks need the cores.
    with serial_blas():
        futures = [in_background(partial(task, part)) for part in rest]
        try:
            own = task(first)
        finally:
            wait(futures)
    return [own, *(future.result() for future in futures)]


def concurrently(tasks: Sequence[Callable[[], T]], work: float) -> list[T]:
    """The results of independent tasks, run side by side if `work` multiply-adds pay for that."""
    parts = over_rows(lambda some: [task() for task in tasks[some]], len(tasks), work)
    return [result for part in parts for result in part]


def tiles(rows: slice, width: int) -> Iterator[slice]:
    """Cut a range of rows so that a tile of `width` columns stays in the cache between the steps of a fused pass."""
    height = max(_TILE_ROWS, _TILE_ENTRIES // max(width, 1))
    return (slice(start, min(start + height, rows.stop)) for start in range(rows.start, rows.stop, height))
