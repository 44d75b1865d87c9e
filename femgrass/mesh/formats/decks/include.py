"""Files that a deck includes.

A deck can name any file on the machine. So the readers of decks never quote what they cannot parse.
"""

import re
from collections.abc import Callable
from pathlib import Path

from femgrass.base.errors import InputError
from femgrass.base.files import read_bytes
from femgrass.mesh.formats.parsing import size_limit, text_of

DEEPEST = 16  # Nastran allows 10 levels, Abaqus 5 and CalculiX 9.
MOST_FILES = 10_000  # A few files that each include the next many times would otherwise take for ever.


class Includes:
    """Puts files in the place of the statements that name them. The last group of `statement` to match is the name."""

    def __init__(self, deck: Path, statement: re.Pattern[str], without_comments: Callable[[str], str]) -> None:
        self._statement, self._without_comments = statement, without_comments
        self._open, self._files, self._bytes = [deck.resolve()], 0, 0
        self._folder = deck.parent

    def expanded(self, text: str) -> str:
        """The text without comments, and with all that it includes. It begins with a line end."""
        text = self._without_comments("\n" + text)
        return self._statement.sub(lambda match: self.content(match[match.lastindex or 0]).rstrip(), text)

    def content(self, name: str) -> str:
        """The expanded text of one file."""
        name = "".join(line.strip() for line in name.split("\n"))
        path = self._find(name.replace("\\", "/"))
        if path in self._open:
            raise InputError(f"the file {path.name!r} includes itself, or a file that includes it")
        if len(self._open) > DEEPEST:
            raise InputError(f"included files are nested more than {DEEPEST} deep")
        size = path.stat().st_size
        self._files, self._bytes = self._files + 1, self._bytes + size
        if self._files > MOST_FILES or self._bytes > size_limit():
            raise InputError(f"the deck includes more than {MOST_FILES:,} files or {size_limit():,} bytes")
        self._open.append(path)
        text = self.expanded(text_of(read_bytes(path, size_limit()))) if size else ""
        self._open.pop()
        return text

    def _find(self, name: str) -> Path:
        """Beside the deck, or beside the file that names it. Decks from Windows may spell a name in any case."""
        for path in (self._folder / name, self._open[-1].parent / name):
            if path.is_file():
                return path.resolve()
            twins = [other for other in path.parent.glob("*") if other.name.lower() == path.name.lower()]
            if len(twins) == 1 and twins[0].is_file():
                return twins[0].resolve()
        raise InputError(f"the included file {name[:200]!r} is missing; its path counts from the deck's folder")
