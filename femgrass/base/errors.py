"""The errors and warnings that users can catch."""

import inspect
import warnings
from pathlib import Path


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
    package = Path(__file__).parents[1]
    frame, level = inspect.currentframe(), 1
    while frame and Path(frame.f_code.co_filename).is_relative_to(package):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)
