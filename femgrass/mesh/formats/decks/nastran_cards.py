"""The syntax of Nastran's bulk data: small, large and free fields, continuations, replication and included files."""

import re
from collections.abc import Iterator
from pathlib import Path

from femgrass.base.errors import InputError
from femgrass.mesh.formats.decks.include import Includes

Card = list[str]
"""The name, then the data fields of all its lines, eight to a line of small fields."""

MOST_REPLICAS = 10**5  # Of one card. The feature is for decks typed by hand.
_INCLUDE = re.compile(r"""\n[ \t]*INCLUDE\b[ \t,]*(?:'([^']{1,2000})'|"([^"]{1,2000})"|(\S+)).*""", re.I)
_BEGIN_BULK = re.compile(r"^[ \t]*BEGIN[ \t]+BULK[ \t]*(?:\$.*)?$", re.I | re.M)
_ENDDATA = re.compile(r"^[ \t]*ENDDATA", re.I | re.M)
_MARKER = re.compile(r"[+*](?!\(?-?[\d.][-+.\dED]*\)?$).*|\+0\d+")  # Not a signed number, nor an increment


def bulk_data(text: str, path: Path) -> tuple[str, bool]:
    """The text from BEGIN BULK to ENDDATA, both of which may be missing; and whether there is an ENDDATA."""
    includes = Includes(path, _INCLUDE, lambda text: re.sub(r"\$.*|\n[ \t]*(?:#|//).*", "", text))
    text, *rest = _ENDDATA.split(text, maxsplit=1)
    text = _BEGIN_BULK.split(text, maxsplit=1)[-1]  # What the control sections include is of no use here.
    text, *included_rest = _ENDDATA.split(includes.expanded(text).upper(), maxsplit=1)
    return text, bool(rest or included_rest)


def read_cards(text: str) -> list[Card]:
    """A continuation follows the line that ends in its marker, or else the line before it."""
    cards: list[Card] = []
    card: Card = []
    awaited: dict[str, Card] = {}
    for line in re.sub(r",[ \t]*\n[ \t]*(?=[-\d.])", ",", text).split("\n"):  # COMSOL breaks free fields so.
        if not line.strip():
            continue
        first, fields, marker = _fields(line)
        if not first or first[0] in "+*":
            card = awaited.pop(first[1:].strip(), card)
            card += fields
        else:
            cards.append(card := [first.rstrip("* "), *fields])
        if marker[1:]:
            awaited[marker[1:].strip()] = card
    return cards


def _fields(line: str) -> tuple[str, list[str], str]:
    """The first field, the data fields, and the marker of the continuation."""
    line = line.expandtabs(8)
    first = line[:8].strip()
    if "," not in line[:72] and not (" " in first and first[0].isalpha() and first[-1] != "*"):
        width = 16 if "*" in (first[:1], first[-1:]) else 8
        return first, [line[start : start + width].strip() for start in range(8, 72, width)], line[72:80].rstrip()
    first, *fields = re.split(r" *, *| +", line.strip())
    if first[:1].isdigit():
        first, fields = "", [first, *fields]
    count = 4 if "*" in (first[:1], first[-1:]) else 8
    tenth = len(fields) == count + 1 and not re.match(r"[-\d.=]", fields[-1])
    marker = fields.pop() if tenth or (fields and _MARKER.fullmatch(fields[-1])) else ""
    return first, fields + [""] * (-len(fields) % count if fields else count), marker


def replicated(cards: list[Card], wanted: set[str]) -> Iterator[Card]:
    """The cards of these names. "=" copies a field of the card before, "==" the rest, "*x" adds x, "=n" repeats."""
    last: Card = [""]
    rule: Card = []
    for card in cards:
        name, times = last[0] if card[0][0] == "=" else card[0], 1
        if name not in wanted:
            last = [name]
        elif "=" not in (text := "".join(card)) and "*" not in text:
            yield (last := card)
        else:
            if repeat := re.fullmatch(r"=\(?(\d+)\)?", card[0]):
                times = int(repeat[1])
            else:
                rule = card
            if times > MOST_REPLICAS or not rule:
                raise InputError(f"a {name} card is replicated without a rule, or more than {MOST_REPLICAS:,} times")
            for _ in range(times):
                yield (last := _replica(last, [name, *rule[1:]]))


def _replica(last: Card, rule: Card) -> Card:
    card: Card = []
    for old, field in zip(last + [""] * len(rule), rule, strict=False):
        if field == "==":
            return card + last[len(card) :]
        if field.startswith("*"):
            step = field[1:].strip("()")
            field = repr(real(old) + real(step)) if "." in old + step else str(int(old or 0) + int(step))
        card.append(old if field == "=" else field)
    return card


def real(field: str) -> float:
    """Blank is 0, and an exponent needs no E: 1.5-3."""
    try:
        return float(field or 0)
    except ValueError:
        return float(re.sub(r"(?<=[\d.])(?=[-+])", "E", field.replace("D", "E").replace(" ", "")))
