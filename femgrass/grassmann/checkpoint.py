"""Checkpoints: when a run writes them, and what it makes of one that it finds."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from itertools import count
from pathlib import Path

import numpy as np

from femgrass.base.errors import InputError
from femgrass.base.files import replacing
from femgrass.grassmann.options import Options
from femgrass.grassmann.result import Result
from femgrass.linalg.ranks import Ranks
from femgrass.linalg.types import Array

_SAME_ENERGY = 1e-9  # Relative. A false alarm costs only a copy of the file.
_LEAST_PAUSE = 1.0  # Seconds between two checkpoints.
_TIME_SHARE = 1 / 20  # Of a run, that writing them may take.


def saved_result(options: Options, shape: tuple[int, int]) -> Result | None:
    """What the checkpoint holds, if there is one. One of another size is refused rather than overwritten."""
    if options.checkpoint is None or not Path(options.checkpoint).exists():
        return None
    saved = Result.load(options.checkpoint)
    if saved.vectors.shape != shape:
        raise InputError(
            f"the checkpoint {options.checkpoint} holds {saved.vectors.shape[1]} modes of {len(saved.vectors)} "
            f"unknowns, not {shape[1]} of {shape[0]}; remove it or name another"
        )
    return saved


def kept_if_foreign(
    saved: Result | None, options: Options, energy: Callable[[Array], float], ranks: Ranks | None = None
) -> tuple[str, ...]:
    """Copy a checkpoint whose vectors have another energy in this problem than it records, and say so."""
    if saved is None or options.checkpoint is None:
        return ()
    size = abs(saved.energy) + abs(saved.eigenvalues).sum()
    rounding = 0 if saved.eigenvalue_errors is None else np.minimum(saved.eigenvalue_errors, size).sum()
    if abs(energy(saved.vectors) - saved.energy) <= _SAME_ENERGY * size + rounding * saved.converged:
        return ()
    path = Path(options.checkpoint)
    copy = next(name for i in count(1) if not (name := path.with_name(f"{path.stem}.old{i}{path.suffix}")).exists())
    with (ranks or Ranks()).together(), replacing(copy) as temporary:
        temporary.write_bytes(path.read_bytes())
    return (
        f"the checkpoint {path} is of another problem of the same size: it serves as a start, and is kept as {copy}",
    )


class CheckpointClock:
    """Says when the next checkpoint is due."""

    def __init__(self) -> None:
        self.due = 0.0

    def is_due(self) -> bool:
        return time.monotonic() >= self.due

    @contextmanager
    def saving(self) -> Iterator[None]:
        start = time.monotonic()
        yield
        self.due = start + max(_LEAST_PAUSE, (time.monotonic() - start) / _TIME_SHARE)
