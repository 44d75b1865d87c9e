"""The syntax of Abaqus decks: keyword lines, their abbreviations, and included files."""

import re
from collections.abc import Collection, Iterator
from pathlib import Path
from typing import NamedTuple

from femgrass.base.errors import InputError
from femgrass.mesh.formats.decks.include import Includes

GENERATORS = ("NGEN", "NFILL", "NCOPY", "NMAP", "ELGEN", "ELCOPY", "IMPORT")
_PARAMETERS = {  # The keywords that shape a mesh, each with all the parameters that an abbreviation could stand for
    "NODE": "INPUT NSET SYSTEM",
    "ELEMENT": "TYPE ELSET FILE INPUT OFFSET SOLIDELEMENTNUMBERING",
    "NSET": "NSET ELSET GENERATE INPUT INSTANCE INTERNAL UNSORTED",
    "ELSET": "ELSET GENERATE INPUT INSTANCE INTERNAL UNSORTED",
    "SURFACE": "NAME TYPE TRIM COMBINE CROP INTERNAL",
    "PART": "NAME",
    "INSTANCE": "NAME PART INSTANCE LIBRARY",
} | dict.fromkeys(("SYSTEM", "ASSEMBLY", "ENDPART", "ENDINSTANCE", "ENDASSEMBLY", "END", *GENERATORS), "")
_INCLUDE = re.compile(
    r'\n[ \t]*\*[ \t]*inc(?:l|lu|lud|lude)?[ \t]*,\s*i(?:n|np|npu|nput)?[ \t]*=[ \t]*"?([^"\n,]+).*', re.I
)


class Card(NamedTuple):
    """A keyword line, spelt out and without blanks, and the data lines below it."""

    keyword: str
    options: dict[str, str]
    data: str

    def rows(self) -> list[list[str]]:
        rows = [[word.strip().replace('"', "") for word in line.split(",")] for line in self.data.split("\n")]
        return [row for row in rows if any(row)]

    def required(self, parameter: str) -> str:
        if not self.options.get(parameter):
            raise InputError(f"a *{self.keyword} line has no {parameter}")
        return self.options[parameter]

    def choice(self, parameter: str, values: tuple[str, ...]) -> str:
        """The value spelt out, if it is one of these. The first is the default."""
        return spelt_out(self.options.get(parameter) or values[0], values)


def spelt_out(word: str, known: Collection[str]) -> str:
    """Abaqus ignores case and blanks, and takes any start of a word that no other word has."""
    word = "".join(word.upper().split())
    fitting = [full for full in known if word and full.startswith(word)]
    if len(fitting) > 1 and word not in known:
        raise InputError(f"{word} could stand for {' or '.join(fitting)}; spell it out")
    return fitting[0] if len(fitting) == 1 else word


def read_cards(text: str, path: Path) -> Iterator[Card]:
    includes = Includes(path, _INCLUDE, lambda text: re.sub(r"\n[ \t]*\*\*.*", "", text))
    for block in re.split(r"\n[ \t]*\*", includes.expanded(text))[1:]:
        line, _, data = block.partition("\n")
        while line.rstrip().endswith(",") and _continues(line, data):
            more, _, data = data.partition("\n")
            line += more
        keyword, *words = re.findall(r'(?:"[^"]*"|[^,])+', line) or [""]
        keyword = spelt_out(keyword, _PARAMETERS)
        known = _PARAMETERS.get(keyword, "").split()
        options = {
            spelt_out(key, known): value.strip().strip('"') for key, _, value in (w.partition("=") for w in words)
        }
        if "INPUT" in options and "INPUT" in known:
            data = includes.content(options["INPUT"])
        yield Card(keyword, options, data)


def _continues(line: str, data: str) -> bool:
    """Whether the data begin with more parameters. Many decks end a keyword line in a comma and mean nothing by it."""
    first = "".join(re.split("[,\n]", data, maxsplit=1)[0].upper().split())
    if re.match("[A-Z]+=", first) or first in ("GENERATE", "INTERNAL", "UNSORTED"):
        return True
    return len(first) > 2 and "GENERATE".startswith(first) and bool(re.match("NS|ELS", line.lstrip(), re.I))
