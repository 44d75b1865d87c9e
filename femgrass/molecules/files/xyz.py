"""Read XYZ files: plain, extended, Tinker's, trajectories, and bare lists of atoms."""

import re
from collections.abc import Sequence

from femgrass.base.errors import InputError, warn
from femgrass.base.files import PathLike, decode, read_bytes
from femgrass.molecules.atoms.elements import atomic_number, element
from femgrass.molecules.files.tokens import number, split
from femgrass.molecules.molecule import MAX_ATOMS, Molecule

MAX_BYTES = 20_000_000
MAX_LINES = 200_000
_MAX_COLUMNS = 2000
_EQUALS = r'(?:\s*[=:]\s*"?|\s+(?=[+-]?\d\b(?!\.\d)))'  # A blank will do before a single digit.

Row = tuple[int, list[str]]  # a line's number and its words


def load_molecule(path: PathLike, *, charge: int | None = None, unit: str | None = None) -> Molecule:
    """The molecule in an XYZ file; of several frames, the last.

    `charge` and `unit` ("angstrom" or "bohr") default to what the file declares, or else to 0 and ångström.
    """
    lines = decode(read_bytes(path, MAX_BYTES)).split("\n")
    try:
        if len(lines) > MAX_LINES:
            raise InputError(f"it has {len(lines):,} lines; the limit is {MAX_LINES:,}")
        frames = _frames(lines)
        count_line, comment, rows = frames[-1]
        columns = _columns(comment, [words for _, words in rows])
        symbols, positions = zip(*(_atom(row, *columns) for row in rows), strict=True)
        charge = _charge(comment, sum(map(atomic_number, symbols))) if charge is None else charge
        molecule = Molecule(symbols, positions, charge=charge, unit=unit or _unit(count_line, comment))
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


def _columns(comment: str, table: list[list[str]]) -> tuple[int, int]:
    """The columns of the element and of x."""
    if declared := re.search(r'properties\s*=\s*"?((?:\w+:[srlib]:\d{1,3}:?)+)', comment.lower()):
        columns, total = {}, 0
        for name, width in re.findall(r"(\w+):[srlib]:(\d+)", declared[1]):
            columns[name], total = total, total + int(width)
        if "pos" not in columns or not {"species", "z"} & columns.keys():
            raise InputError("its Properties name no species or no pos")
        return columns.get("species", columns.get("z", 0)), columns["pos"]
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


def _charge(comment: str, protons: int) -> int:
    """From `charge=-1` and `multiplicity=1`, or from a comment that is just these two numbers."""
    comment = comment.replace("−", "-")
    bare = re.fullmatch(r"\s*([+-]?\d)\s+([1-9])\s*", comment)
    declared = bare or re.search(rf"(?i)\b(?:total_|net_)?charge{_EQUALS}([+-]?\d{{1,4}}(\.\d*)?)", comment)
    if not (charge := float(declared[1]) if declared else 0.0).is_integer():
        raise InputError(f"its comment declares the charge {charge:g}, which is not a whole number")
    spin = bare or re.search(rf"(?i)\b(mult(?:i|iplicity)?){_EQUALS}(\d+)", comment)
    if spin and int(spin[2]) > 1 + (protons - charge) % 2:  # A true doublet is left to the count of electrons.
        raise InputError(f"its comment declares multiplicity {spin[2][:9]}; give a charge to take it as a closed shell")
    return int(charge)


def _unit(count_line: list[str], comment: str) -> str:
    """From a word after the count, or from a comment such as `units=bohr` or `water, in bohr`."""
    text = comment.lower()
    stated = re.search(r'(?<!energy )\bunits?\s*[=:][\s"]*([\w.]+)', text)
    for word in (*count_line[1:2], *(stated.groups() if stated else ())):
        if word.lower() in ("bohr", "bohrs", "atomic", "au", "a.u.") and word != "Au":
            return "bohr"
        if word.lower().startswith(("ang", "ång")):
            return "angstrom"
        if word in ("nm", "pm"):
            raise InputError(f"it declares the unit {word}; the coordinates must be in ångström or bohr")
    if "bohr" not in text or "ngstr" in text:
        return "angstrom"
    if re.search(r"(^|\bin |[,(])\s*bohr", text):
        return "bohr"
    warn("the comment mentions bohr, but the coordinates are read as ångström; give the unit if that is wrong")
    return "angstrom"
