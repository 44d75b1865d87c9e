"""Lines and tables, for the terminal or as HTML.

Whatever is shown may come from a user's file, so none of it is read as markup.
"""

import math
import os
import sys
from collections.abc import Collection, Iterable, Sequence
from contextvars import ContextVar
from html import escape
from typing import Self, TextIO

from femgrass.base.errors import InputError

_LONGEST_MESSAGE = 1500
_HTML: ContextVar["Html | None"] = ContextVar("html", default=None)


class Html:
    """Within this context `say` and `print_table` write HTML, which `str` then gives. Long tables are cut short."""

    def __init__(self, most_rows: int) -> None:
        self._most_rows, self._parts = most_rows, list[str]()

    def __enter__(self) -> Self:
        self._token = _HTML.set(self)
        return self

    def __exit__(self, *_: object) -> None:
        _HTML.reset(self._token)

    def __str__(self) -> str:
        return f'<div class="tex2jax_ignore mathjax_ignore">{"".join(self._parts)}</div>'  # $ starts no formula.

    def add_line(self, line: str) -> None:
        if line:
            self._parts.append(f'<pre style="margin:0;white-space:pre-wrap">{_escaped(line)}</pre>')

    def add_table(self, headings: Sequence[str], rows: list[Sequence[str]], left: Collection[int]) -> None:
        def row(entries: Sequence[str], tag: str) -> str:
            sides = ("left" if column in left else "right" for column in range(len(entries)))
            cells = zip(sides, map(_escaped, entries), strict=True)
            return (
                "<tr>" + "".join(f'<{tag} style="text-align:{side}">{text}</{tag}>' for side, text in cells) + "</tr>"
            )

        body = "".join(row(entries, "td") for entries in rows[: self._most_rows])
        self._parts.append(f"<table><thead>{row(headings, 'th')}</thead><tbody>{body}</tbody></table>")
        if len(rows) > self._most_rows:
            self.add_line(f"the first {self._most_rows} of {len(rows):,} rows")


def _escaped(text: str) -> str:
    return escape(printable(text[:_LONGEST_MESSAGE]))


def printable(text: str) -> str:
    """The text with its control codes spelt out, as in Python's repr."""
    return text if text.isprintable() else "".join(c if c.isprintable() else repr(c)[1:-1] for c in text)


def complain(label: str, message: str) -> None:
    """One line on standard error. The middle of a very long one is left out."""
    if len(message) > _LONGEST_MESSAGE:
        message = f"{message[: _LONGEST_MESSAGE - 200]} ... {message[-200:]}"
    try:
        print(f"{label}: {printable(message)}", file=sys.stderr, flush=True)
    except OSError:  # A warning that cannot be shown must not cost the result.
        _abandon(sys.stderr)


def say(line: str = "") -> None:
    """One line on standard output. A reader that has gone, as `head` does, is no reason to stop."""
    if html := _HTML.get():
        html.add_line(line)
        return
    try:
        print(printable(line), flush=True)
    except OSError as error:
        _abandon(sys.stdout)
        if not isinstance(error, BrokenPipeError):
            raise InputError(f"cannot write to standard output: {error.strerror}") from None


def _abandon(stream: TextIO) -> None:
    """Send the rest to the null device, or Python would fail again when it flushes the stream at exit."""
    null = os.open(os.devnull, os.O_WRONLY)
    os.dup2(null, stream.fileno())
    os.close(null)


def print_table(headings: Sequence[str], rows: Iterable[Sequence[str]], *, left: Collection[int] = ()) -> None:
    """A table on standard output, flush right but for the columns `left`. A narrow terminal never costs a digit."""
    if html := _HTML.get():
        html.add_table(headings, list(rows), left)
        return
    for line in table_lines(headings, rows, left=left):
        say(line)


def table_lines(headings: Sequence[str], rows: Iterable[Sequence[str]], *, left: Collection[int] = ()) -> list[str]:
    """What `print_table` prints."""
    from rich.box import SIMPLE_HEAD
    from rich.console import Console
    from rich.table import Table
    from rich.text import Text

    table = Table(box=SIMPLE_HEAD, show_edge=False, pad_edge=False)
    for column, heading in enumerate(headings):
        table.add_column(Text(printable(heading)), justify="left" if column in left else "right", no_wrap=True)
    for row in rows:
        table.add_row(*(Text(printable(entry)) for entry in row))
    lines = Console(file=sys.stdout, width=100_000, height=25).render_lines(table, pad=False)
    return ["".join(segment.text for segment in line).rstrip() for line in lines]


def shown(value: float, spec: str) -> str:
    """A number in this format, or a dash if there is none."""
    return format(value, spec) if math.isfinite(value) else "-"


def with_prefix(value: float, unit: str, digits: int = 8) -> str:
    """As in "2.4500000 GHz"."""
    if not 1 <= abs(rounded := float(f"{value:.{digits}g}")) < 1e21:
        return f"{value:.{digits}g} {unit}"
    power = int(math.log10(abs(rounded))) // 3
    return f"{rounded / 1000**power:#.{digits}g} {' kMGTPE'[power].strip()}{unit}"


def counted(number: int, noun: str, plural: str = "") -> str:
    """As in "1 mode" and "1,024 cells"."""
    return f"{number:,} {noun if number == 1 else plural or noun + 's'}"
