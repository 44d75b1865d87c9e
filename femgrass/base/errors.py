"""The errors and warnings that users can catch."""

import inspect
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import replace
from functools import wraps
from pathlib import Path
from typing import Any, TypeVar, cast

Solve = TypeVar("Solve", bound=Callable[..., Any])
_NOTICES: ContextVar[list[str]] = ContextVar("notices")
_MUTED = ContextVar("muted", default=False)


class FemgrassError(Exception):
    """Base of every error that femgrass raises on purpose."""


class InputError(FemgrassError, ValueError):
    """An argument or a file cannot be used; the message names the cause."""


class FemgrassWarning(UserWarning):
    """The answer stands, but the user should know something about it."""


class ConvergenceWarning(FemgrassWarning):
    """A run stopped short of its tolerance and returned its best result."""


def warn(message: str, category: type[FemgrassWarning] = FemgrassWarning) -> None:
    """Issue a warning that points at the first caller outside femgrass."""
    if _MUTED.get():
        return
    package = Path(__file__).parents[1]
    frame, level = inspect.currentframe(), 1
    while frame and Path(frame.f_code.co_filename).is_relative_to(package):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)


def notify(*messages: str) -> None:
    """Warn now of something that is no part of the iteration. A solve that `keeps_notices` lists it too."""
    for message in messages:
        _NOTICES.get([]).append(message)
        warn(message)


def keeps_notices(solve: Solve) -> Solve:
    """Put the notices of a call among the `warnings` of its result."""

    @wraps(solve)
    def keeping(*arguments: Any, **keywords: Any) -> Any:
        notices: list[str] = []
        token = _NOTICES.set(notices)
        try:
            result = solve(*arguments, **keywords)
        finally:
            _NOTICES.reset(token)
        return replace(result, warnings=(*notices, *result.warnings)) if notices else result

    return cast(Solve, keeping)


@contextmanager
def muted() -> Iterator[None]:
    """Issue none of our warnings, for one step of a longer job. Unlike a filter, this leaves other threads alone."""
    token = _MUTED.set(True)
    try:
        yield
    finally:
        _MUTED.reset(token)
