"""What the layers below `report` need to show themselves in a notebook. Elsewhere none of it does anything."""

import math
import sys
import threading
import time
from functools import singledispatch
from typing import Any

_REFRESH = 0.2  # Seconds. Notebooks drop output that comes much faster.


@singledispatch
def as_html(item: object) -> str | None:
    """`report.notebook` registers how each class is shown."""
    return None


class Displayed:
    """A notebook shows this as `as_html` says."""

    def _repr_html_(self) -> str | None:
        return as_html(self)


class _ProgressBar:
    """One bar for each cell of a notebook, however many runs it makes. It is erased when the cell ends."""

    handle: Any = None
    due = first = 0.0

    def __call__(self, method: str, iteration: int, residual: float, tol: float) -> None:
        """Show the state of a run, if this is a notebook's own thread."""
        if (shell := _notebook()) is None:
            return
        self.first = max(residual, self.first if iteration else 0)
        if time.monotonic() < self.due:
            return
        self.due = time.monotonic() + _REFRESH
        share = math.log(self.first / residual) / math.log(self.first / tol) if self.first >= residual > tol > 0 else 1
        text = f"{method}: iteration {iteration}, residual {residual:.1e}"
        content = {"text/plain": text, "text/html": f'<progress value="{share:.3f}"></progress> {text}'}
        if self.handle is None:
            self.handle = sys.modules["IPython.display"].display(content, raw=True, display_id=True)
            shell.events.register("post_run_cell", self._erase)
        else:
            self.handle.update(content, raw=True)

    def _erase(self, _: object) -> None:
        _notebook().events.unregister("post_run_cell", self._erase)
        self.handle.update({"text/plain": "", "text/html": ""}, raw=True)
        self.handle, self.due = None, 0.0


def _notebook() -> Any:
    """IPython's shell, if it has a kernel and this is neither another thread nor a worker of a process pool."""
    if "ipykernel" not in sys.modules or threading.current_thread() is not threading.main_thread():
        return None
    import multiprocessing

    shell = sys.modules["IPython"].get_ipython()
    return shell if hasattr(shell, "kernel") and multiprocessing.parent_process() is None else None


show_progress = _ProgressBar()
