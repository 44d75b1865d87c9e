"""Words and numbers in a line of text, as programs, editors and spreadsheets write them."""

import math
import re
import unicodedata

_INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\u200c\u200d\u2060\x00\x1a"))
_DASHES = dict.fromkeys(map(ord, "−–‐‑"), "-")
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d+)?", re.ASCII)


def split(line: str) -> list[str]:
    """The words between blanks or semicolons. Commas separate too, unless all of them are decimal commas."""
    line = unicodedata.normalize("NFKC", line).translate(_INVISIBLE | _DASHES)
    words = re.findall(r"""[^\s;"']+""", line)
    if all(re.fullmatch(r"[+-]?\d+,\d+([eEdD][+-]?\d+)?", word) for word in words if "," in word):
        return [word.replace(",", ".") for word in words]
    return [part for word in words for part in word.split(",") if part]


def number(word: str) -> float | None:
    """The finite value of a word, with the exponents of Fortran (1D-3) and Mathematica (1*^-3), or None."""
    text = word.lower().replace("d", "e").replace("*^", "e")
    return value if len(text) < 100 and _NUMBER.fullmatch(text) and math.isfinite(value := float(text)) else None
