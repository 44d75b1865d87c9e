"""The solver's options, as the keywords that a problem's `solve` passes on."""

from collections.abc import Collection
from dataclasses import fields
from difflib import get_close_matches
from typing import Any

from femgrass.base.errors import InputError
from femgrass.grassmann.options import Options


def solver_options(keywords: dict[str, Any], own: Collection[str] = (), misplaced: Collection[str] = ()) -> Options:
    """Checked options. `own` are the caller's other keywords, and `misplaced` those of the problem itself."""
    known = [*own, *(field.name for field in fields(Options))]
    for name in keywords:
        if name in misplaced:
            raise InputError(f"{name} is an argument of the problem, not of solve")
        if name not in known:
            close = get_close_matches(name.lower(), known, n=1, cutoff=0.75)
            close += [each for each in known if len(each) > 2 and name.startswith(each)]
            hint = f"did you mean {close[0]}?" if close else f"the options are {', '.join(known)}"
            raise InputError(f"unknown option {name!r}; {hint}")
    return Options(**keywords)
