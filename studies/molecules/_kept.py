"""Results that are kept as they come, so that a long study can be stopped and taken up again."""

import argparse
import json
import time
import warnings
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any


def parser(description: str | None) -> argparse.ArgumentParser:
    """With the arguments that `rows` reads."""
    parser = argparse.ArgumentParser(description=description, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("names", nargs="*", metavar="NAME", help="all by default")
    parser.add_argument("--keep", type=Path, metavar="FILE", help="add each result to it, and skip those that it has")
    return parser


def rows(given: argparse.Namespace, known: list[str], run: Callable[[str], dict[str, Any]]) -> Iterator[dict[str, Any]]:
    """The result for each name, with its CPU seconds."""
    if unknown := set(given.names) - set(known):
        raise SystemExit(f"unknown name {unknown.pop()!r}; choose from {', '.join(known)}")
    lines = given.keep.read_text().splitlines() if given.keep and given.keep.exists() else []
    kept = {row["name"]: row for row in map(json.loads, lines)}
    for name in given.names or known:
        if name not in kept:
            start = time.process_time()
            with warnings.catch_warnings(action="ignore"):  # Results carry their own.
                kept[name] = {"name": name, **run(name), "seconds": time.process_time() - start}
            if given.keep:
                with given.keep.open("a") as file:
                    print(json.dumps(kept[name]), file=file)
        yield kept[name]
