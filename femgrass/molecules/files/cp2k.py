"""Read GTH pseudopotentials in the format of CP2K's potential files."""

import re
from collections.abc import Iterator, Sequence
from functools import cache
from pathlib import Path

import numpy as np

from femgrass.base.errors import InputError, warn
from femgrass.base.files import PathLike, decode, read_bytes
from femgrass.molecules.atoms.elements import atomic_number
from femgrass.molecules.atoms.pseudo import Channel, Pseudopotential
from femgrass.molecules.files.tokens import number, split

MAX_BYTES = 10_000_000

Entry = list[list[str]]  # the words of each line, starting with the element and the entry's names


def load_pseudopotentials(
    symbols: set[str], path: PathLike | None = None, functionals: Sequence[str] = ("PADE", "LDA")
) -> dict[str, Pseudopotential]:
    """One pseudopotential for each element: from the file if it has one, else the built-in one.

    `functionals` names those that it may be made for, best first. The last names the built-in table.
    """
    table, entries = _built_in(functionals[-1].lower()), [] if path is None else _entries(path)
    found: dict[str, Pseudopotential] = {}
    for symbol in sorted(symbols):
        usual = _parse(symbol, table[symbol]) if symbol in table else None
        if candidates := [entry for entry in entries if entry[0][0].capitalize() == symbol]:
            try:
                found[symbol] = _parse(symbol, _choose(candidates, functionals, usual))
            except InputError as error:
                raise InputError(f"{path}, entry for {symbol}: {error}") from None
        elif usual:
            found[symbol] = usual
    if missing := ", ".join(sorted(symbols - found.keys())):
        advice = f"{path} has none" if path else "give a file of GTH potentials in CP2K's format"
        raise InputError(f"no pseudopotential for {missing}: H to Xe are built in, and {advice}")
    return found


@cache
def _built_in(functional: str) -> dict[str, Entry]:
    return {entry[0][0]: entry for entry in _entries(Path(__file__).parents[1] / "atoms" / f"gth_{functional}.txt")}


def _entries(path: PathLike) -> list[Entry]:
    entries: list[Entry] = []
    for line in decode(read_bytes(path, MAX_BYTES)).split("\n"):
        words = split(re.split("[#!]", line, maxsplit=1)[0])
        if words and re.fullmatch("[A-Za-z]{1,2}", words[0]) and words != ["NA"]:  # CP2K's "not available"
            entries.append([words])
        elif words and entries:
            entries[-1].append(words)
    if not any(len(entry) > 1 for entry in entries):
        raise InputError(f"{path} holds no pseudopotential in CP2K's format")
    return [entry for entry in entries if not _named([entry], "ALL|ALLELECTRON")]  # Those stand for bare nuclei.


def _named(entries: list[Entry], pattern: str) -> list[Entry]:
    return [e for e in entries if any(re.fullmatch(pattern, name.upper()) for name in e[0][1:] or [""])]


def _choose(entries: list[Entry], functionals: Sequence[str], usual: Pseudopotential | None) -> Entry:
    """The only entry, or else that for the best functional. Of several valences, CP2K's default or the usual one."""
    entries = list({str(entry): entry for entry in entries}.values())
    for functional in (*functionals, "PBE") if len(entries) > 1 else ():
        if named := _named(entries, rf"GTH-{functional}(-Q\d+.*)?"):
            if functional not in functionals:
                warn(f"the file has no pseudopotential made for the {functionals[-1]}; those for PBE are used")
            entries = named
            break
    for pattern in (".*", r"(?!.*-Q\d+).*", f".*-Q{usual.charge if usual else 0}"):
        if len(named := _named(entries, pattern)) == 1:
            return named[0]
    names = ", ".join(repr(" ".join(entry[0][1:2])[:30]) for entry in entries[:6])
    raise InputError(f"there are several ({names}); keep only the one to use")


def _parse(symbol: str, entry: Entry) -> Pseudopotential:
    words = [word for line in entry[2:] for word in line]
    if {"NLCC", "SOC"} & {word.upper() for word in words}:
        raise InputError("core corrections and spin-orbit terms are not supported")
    if not words:
        raise InputError("it is incomplete")
    stream = iter(words)
    electrons = [_count(iter([word]), 32) for word in entry[1]]
    if any(electrons[4:]) or not 0 < sum(electrons) <= atomic_number(symbol):
        raise InputError(f"{sum(electrons)} valence electrons in {len(electrons)} shells are impossible")
    radius = _radius(_take(stream))
    c = tuple(_take(stream) for _ in range(_count(stream, 4)))
    channels = [_channel(l, stream) for l in range(_count(stream, 4))]
    if (extra := next(stream, None)) is not None:
        raise InputError(f"{extra[:20]!r} follows its last projector")
    shells = tuple(np.trim_zeros(electrons, "b"))
    return Pseudopotential(shells, radius, c, tuple(channel for channel in channels if channel))


def _channel(l: int, stream: Iterator[str]) -> Channel | None:
    radius, size = _take(stream), _count(stream, 3)
    h = np.zeros((size, size))
    for i, j in zip(*np.triu_indices(size), strict=True):
        h[i, j] = h[j, i] = _take(stream)
    return Channel(l, _radius(radius), tuple(map(tuple, h.tolist()))) if h.any() else None


def _take(stream: Iterator[str]) -> float:
    if (word := next(stream, None)) is None:
        raise InputError("it is incomplete")
    if (value := number(word)) is None or abs(value) > 1e4:
        raise InputError(f"expected a number below 10,000, not {word[:20]!r}")
    return value


def _count(stream: Iterator[str], largest: int) -> int:
    if (value := _take(stream)) not in range(largest + 1):
        raise InputError(f"expected a count from 0 to {largest}, not {value:g}")
    return int(value)


def _radius(value: float) -> float:
    if not 0.02 <= value <= 3:
        raise InputError(f"the radius {value:g} is not between 0.02 and 3 bohr")
    return value
