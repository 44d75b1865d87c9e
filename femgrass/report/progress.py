"""A line of progress on standard error, if that is a terminal. It is erased at the end."""

import math
import sys
from typing import Any, Self

from femgrass.grassmann.result import Progress
from femgrass.report.text import printable


class ProgressLine:
    """A context manager that serves as a solver's callback. Its bar fills as the residual falls to `tol`."""

    takes_slices = True
    """It does not mind being shown one slice of the modes at a time."""

    def __init__(self, stage: str, tol: float = 1) -> None:
        self._stage, self._tol, self._first = stage, max(tol, 1e-16), math.inf
        self._display: Any = None

    def __enter__(self) -> Self:
        if sys.stderr.isatty():
            self._display = _display()
            self._task = self._display.add_task(printable(self._stage), total=1, state="")
            self._display.start()
        return self

    def __exit__(self, *_: object) -> None:
        if self._display is not None:
            self._display.stop()

    def stage(self, stage: str) -> None:
        """Say what is being done now."""
        self._update(description=printable(stage), completed=0, state="")

    def __call__(self, progress: Progress) -> None:
        residual = max(progress.residual, self._tol)
        if progress.iteration == 0 or residual > self._first:
            self._first = residual
        share = math.log(self._first / residual) / math.log(self._first / self._tol) if self._first > self._tol else 1
        state = f"iteration {progress.iteration}, residual {progress.residual:.1e}"
        self._update(completed=min(0.999, share), state=state)  # A full bar would stop the clock.

    def _update(self, **fields: Any) -> None:
        if self._display is not None:
            self._display.update(self._task, **fields)


def _display() -> Any:
    from rich import progress
    from rich.console import Console

    console = Console(file=sys.stderr)
    return progress.Progress(
        progress.SpinnerColumn("dots" if console.encoding.startswith("utf") else "line"),
        progress.TextColumn("{task.description}", markup=False),
        progress.BarColumn(20),
        progress.TextColumn("{task.fields[state]}", markup=False),
        progress.TimeElapsedColumn(),
        console=console,
        transient=True,
        refresh_per_second=8,
        redirect_stdout=False,
    )
