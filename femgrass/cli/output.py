"""What every command does with its output: check the paths first, show each warning once, print JSON."""

import re
import warnings
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from itertools import combinations
from pathlib import Path
from typing import Any

import click

from femgrass.base.errors import FemgrassWarning, InputError
from femgrass.base.files import PathLike, require_writable
from femgrass.base.strict_json import to_json
from femgrass.cli.group import NOT_CONVERGED
from femgrass.report.text import complain, say

json_flag = click.option("--json", "as_json", is_flag=True, help="Print one JSON object instead of a table.")


def check_outputs(outputs: Mapping[str, PathLike | None], inputs: Iterable[PathLike | None] = ()) -> None:
    """Refuse an output, given by its flag, that cannot be written or would replace an input or another output."""
    given = {flag: path for flag, path in outputs.items() if path is not None}
    sources = [source for source in inputs if source is not None]
    for flag, path in given.items():
        if not str(path) or str(path).endswith(("/", "\\")) or str(path).startswith("-"):  # As in --save --json.
            raise InputError(f"{flag} needs the name of a file, not {str(path)!r}")
        require_writable(path)
        for source in sources:
            if _same_file(Path(path), Path(source)):
                raise InputError(f"{flag} would overwrite the input {source}; name another file")
    for (first, one), (second, other) in combinations(given.items(), 2):
        if _same_file(Path(one), Path(other)):
            raise InputError(f"{first} and {second} would both write {one}")


def _same_file(one: Path, other: Path) -> bool:
    try:
        return one.samefile(other)
    except OSError:  # One does not exist yet.
        return one.resolve() == other.resolve()


@contextmanager
def shown_warnings() -> Iterator[list[str]]:
    """Print each warning on standard error when it first arises, and collect them in the list.

    One that returns with other decimals, as on each level of a study, is the same warning.
    """
    seen: list[str] = []
    kinds: set[str] = set()

    def show(message: Warning | str, *_: Any, **__: Any) -> None:
        if (kind := re.sub(r"\d+\.\d+(e[-+]\d+)?", "", str(message))) not in kinds:
            kinds.add(kind)
            seen.append(str(message))
            complain("warning", str(message))

    with warnings.catch_warnings():
        warnings.simplefilter("always", FemgrassWarning)
        warnings.showwarning = show
        yield seen


def print_json(content: Mapping[str, Any]) -> None:
    """One JSON object on standard output. Arrays become lists, and NaN and infinity become null."""
    say(to_json(content))


def finish(converged: bool) -> None:
    """End the command with the status for a run that stopped short, if it did."""
    if not converged:
        click.get_current_context().exit(NOT_CONVERGED)
