"""Read XYZ files: plain, extended, Tinker's, trajectories, and bare lists of atoms."""

import re
from collections.abc import Sequence

import numpy as np

from femgrass.base.errors import InputError, warn
from femgrass.base.files import PathLike, decode, read_bytes
from femgrass.linalg.types import Array
from femgrass.molecules.atoms.elements import atomic_number, element
from femgrass.molecules.files.comment import charge_and_spin, unit_of
from femgrass.molecules.files.tokens import number, split
from femgrass.molecules.molecule import MAX_ATOMS, Molecule

MAX_BYTES = 20_000_000
MAX_LINES = 200_000
_MAX_COLUMNS = 2000

Row = tuple[int, list[str]]  # a line's number and its words


def load_molecule(
    path: PathLike, *, charge: int | None = None, multiplicity: int | None = None, unit: str | None = None
) -> Molecule:
    """The molecule in an XYZ file; of several frames, the last.

    `charge`, `multiplicity` and `unit` ("angstrom" or "bohr") default to what the file declares, or else to those of
    `Molecule`.
    """
    lines = decode(read_bytes(path, MAX_BYTES)).split("\n")
    try:
        if len(lines) > MAX_LINES:
            raise InputError(f"it has {len(lines):,} lines; the limit is {MAX_LINES:,}")
        frames = _frames(lines)
        count_line, comment, rows = frames[-1]
        properties = _properties(comment)
        columns = _columns(properties, [words for _, words in rows])
        symbols, positions = zip(*(_atom(row, *columns) for row in rows), strict=True)
        charges, moments = (_numbers(rows, properties, name) for name in ("initial_charges", "initial_magmoms"))
        protons = sum(map(atomic_number, symbols))
        state = charge_and_spin(comment, protons, charges, charge, multiplicity)
        molecule = Molecule(
            symbols, positions, **state, magnetic_moments=moments, unit=unit or unit_of(count_line, comment)
        )
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    if len(frames) > 1:
        warn(f"{path} holds {len(frames)} frames; the last is used")
    if "lattice=" in comment.lower() and not re.search(r'pbc="?F\w* F\w* F', comment):
        warn(f"{path} declares a periodic cell; the atoms are treated as one isolated molecule")
    return molecule


def _is_atom(words: Sequence[str]) -> bool:
    return len(words) >= 4 and all(number(word) is not None for word in words[2:4]) and _names_element(words)


def _names_element(words: Sequence[str]) -> bool:
    try:
        _symbol(words[1] if number(words[1]) is None else words[0])
    except InputError:
        return False
    return True


def _count(words: Sequence[str]) -> int | None:
    """The number of atoms, if these words open a frame."""
    value = None if _is_atom(words) else number(words[0])
    return int(value) if value is not None and value.is_integer() else None


def _frames(lines: list[str]) -> list[tuple[list[str], str, list[Row]]]:
    """The words of the count line, the comment and the atoms' rows, for each frame."""
    rows = [(index, split(line[:_MAX_COLUMNS])) for index, line in enumerate(lines, 1)]
    rows = [(index, words) for index, words in rows if words and words[0][0] not in "#!"]
    start = next((i for i, (_, words) in enumerate(rows) if _count(words) is not None or _is_atom(words)), None)
    if start is None:
        raise InputError("found no atoms; each needs a line such as 'O 0.0 0.0 0.119'")
    if _count(rows[start][1]) is None:
        if suspect := next((row for row in rows[:start] if sum(number(w) is not None for w in row[1]) > 1), None):
            _atom(suspect, 0, 1)  # Without a count, a misspelt first atom would pass for a title.
        return [([], " ".join(lines[index - 1][:_MAX_COLUMNS] for index, _ in rows[:start]), rows[start:])]
    frames = []
    while start < len(rows) and (count := _count(rows[start][1])) is not None:
        line, count_line = rows[start]
        if not 0 < count <= MAX_ATOMS:
            raise InputError(f"line {line} announces {count:.6g} atoms; the limits are 1 and {MAX_ATOMS}")
        first = start + 1 + _has_comment(rows[start + 1 : start + count + 2], line, count)
        atoms, start = rows[first : first + count], first + count
        if len(atoms) < count:
            raise InputError(f"line {line} announces {count} atoms, but only {len(atoms)} follow")
        frames.append((count_line, lines[line][:_MAX_COLUMNS] if atoms[0][0] > line + 1 else "", atoms))
    if stray := next((index for index, words in rows[start:] if _is_atom(words)), 0):
        raise InputError(f"line {stray} holds an atom beyond the {len(atoms)} announced")
    return frames


def _has_comment(following: list[Row], line: int, count: int) -> bool:
    """Whether the first row after a count is a comment, which may be blank or missing."""
    if not following or (following[0][0] > line + 1 and any(number(word) is not None for word in following[0][1])):
        return False
    first, last = following[0][1], following[-1][1]
    looks_real = len(first) == len(last) and any("." in word for word in first)
    return not _is_atom(first) or (len(following) > count and _is_atom(last) and not looks_real)


def _properties(comment: str) -> dict[str, slice]:
    """The columns that extended XYZ declares, by name."""
    columns, total = {}, 0
    if declared := re.search(r"""properties\s*=\s*["']?((?:[\w.-]+:[srlib]:\d{1,3}:?)+)""", comment.lower()):
        for name, width in re.findall(r"([\w.-]+):[srlib]:(\d+)", declared[1]):
            columns[name] = slice(total, total := total + int(width))
    return columns


def _numbers(rows: list[Row], properties: dict[str, slice], name: str) -> Array | None:
    """A declared column: a number or a vector for each atom."""
    if (column := properties.get(name)) is None:
        return None
    table = [[number(word) for word in words[column]] for _, words in rows]
    for (line, _), values in zip(rows, table, strict=True):
        if len(values) < column.stop - column.start or None in values:
            raise InputError(f"line {line}: expected a finite number in the column {name}")
    return np.array(table).ravel() if len(table[0]) == 1 else np.array(table)


def _columns(properties: dict[str, slice], table: list[list[str]]) -> tuple[int, int]:
    """The columns of the element and of x."""
    if properties:
        if "pos" not in properties or not {"species", "z"} & properties.keys():
            raise InputError("its Properties name no species or no pos")
        return properties["species" if "species" in properties else "z"].start, properties["pos"].start
    if any(len(words) < 5 for words in table):
        return 0, 1
    if all(words[0].isdecimal() and number(words[1]) is None for words in table):  # Tinker numbers its atoms.
        return 1, 2
    if all(len(words) == 5 and number(words[1]) == atomic_number(_symbol(words[0])) for words in table):  # GAMESS
        return 0, 2
    if all(words[1].lstrip("-").isdecimal() and all("." in word for word in words[2:5]) for words in table):
        raise InputError("its second column holds whole numbers: write x with a decimal point, or remove the column")
    return 0, 1


def _symbol(label: str) -> str:
    """The element of a label such as C, c, 6, 6.0, C12, C(1) or C_a."""
    match = re.fullmatch(r"(\d+)\.0*|([A-Za-z]{1,2})[\d_(:].*", label)
    return element(match[1] or match[2] if match else label)


def _atom(row: Row, name: int, x: int) -> tuple[str, list[float]]:
    line, words = row
    position = [value for word in words[x : x + 3] if (value := number(word)) is not None]
    try:
        if len(position) < 3 or len(words) <= name:
            raise InputError(f"expected an element and three finite numbers, not {' '.join(words)[:60]!r}")
        return _symbol(words[name]), position
    except InputError as error:
        raise InputError(f"line {line}: {error}") from None
