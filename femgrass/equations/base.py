"""What every equation offers its user. An equation's own part is a `Discretisation`."""

import pickle
from collections.abc import Collection
from copy import copy
from dataclasses import fields
from difflib import get_close_matches
from typing import Any, Generic, Self, TypeVar

from scipy.sparse import csr_array

from femgrass.accuracy.solve import solve
from femgrass.base.errors import InputError
from femgrass.fem.discretisation import Discretisation
from femgrass.fem.modes import Modes
from femgrass.grassmann.options import Options, scipys_advice
from femgrass.mesh.load import load_mesh
from femgrass.mesh.mesh import Mesh

D = TypeVar("D", bound=Discretisation)


class Equation(Generic[D]):
    """An eigenproblem on a mesh. A subclass hands on its arguments by name, unchanged, and adds its own questions."""

    def __init__(self, kind: type[D], /, *, refine: int = 0, **arguments: Any) -> None:
        if "mesh" in arguments:  # A file is read once.
            arguments["mesh"] = load_mesh(arguments["mesh"])
        self._unrefined = kind.of(**arguments)
        self._discretisation = self._unrefined.refined(refine)
        self._arguments = arguments | {"refine": refine}

    @property
    def mesh(self) -> Mesh:
        """The mesh after refinement."""
        return self._discretisation.mesh

    @property
    def degree(self) -> int:
        """That of the elements."""
        return self._discretisation.degree

    @property
    def dofs(self) -> int:
        """The number of unknowns."""
        return self._discretisation.unknowns.size

    def matrices(self) -> tuple[csr_array, csr_array]:
        """A and M on the unknowns. They are assembled once; these are copies, which you may change."""
        A, M = self._discretisation.matrices()
        return A.copy(), M.copy()

    def solve(self, k: int = 6, *, accuracy: float | None = None, max_dofs: int | None = None, **options: Any) -> Modes:
        """The k lowest modes, or those that the options ask for. The other options are those of `eigensolve`.

        `target` and `interval` are eigenvalues, not hertz: ω² for a structure, and k₀² for `Maxwell`.

        With `accuracy` the mesh is graded and the degree raised until each of the result's relative `error_estimates`
        is below it, or until there would be more than `max_dofs` unknowns (2,000,000).
        """
        settings = solver_options(options, ("k", "accuracy", "max_dofs"), self._arguments)
        return solve(self._discretisation, self._unrefined, k, settings, accuracy, max_dofs)

    def refined(self, times: int = 1) -> Self:
        """The same problem with every edge halved so many times."""
        finer = copy(self)
        finer._discretisation = self._discretisation.refined(times)
        finer._arguments = self._arguments | {"refine": self._arguments["refine"] + times}
        return finer

    def replace(self, **changes: Any) -> Self:
        """The problem with other arguments. It shares with this one whatever need not be built again."""
        _require_known(changes, self._arguments, "argument")
        other = copy(self)
        if changes.keys() & {"mesh", "basis", "refine"}:
            Equation.__init__(other, type(self._unrefined), **self._arguments | changes)
            return other
        other._arguments = self._arguments | changes
        other._unrefined = other._discretisation = self._discretisation.replaced(changes)
        if self._unrefined is not self._discretisation:
            other._unrefined = self._unrefined.replaced(changes, share=False)
        return other

    def __copy__(self) -> Self:
        twin = object.__new__(type(self))
        vars(twin).update(vars(self))
        return twin

    def __getstate__(self) -> bytes:
        """The arguments alone, from which all else is built again."""
        from femgrass.fem.pickling import dumps

        return dumps((type(self._unrefined), self._arguments))

    def __setstate__(self, state: bytes) -> None:
        kind, arguments = pickle.loads(state)
        Equation.__init__(self, kind, **arguments)

    def __repr__(self) -> str:
        given = {name: value for name, value in vars(self._discretisation.physics).items() if value is not None}
        shown = ", ".join(f"{name}={_brief(value)}" for name, value in given.items())
        return f"<{type(self).__name__} of degree {self.degree}{f' with {shown}' * bool(shown)} on {self.mesh!r}>"


def discretisation_of(problem: Equation[D]) -> D:
    """What lies behind a problem, for the layers above."""
    return problem._discretisation


def solver_options(keywords: dict[str, Any], own: Collection[str] = (), misplaced: Collection[str] = ()) -> Options:
    """Checked options. `own` are the caller's other keywords, and `misplaced` those of the problem itself."""
    known = [*own, *(field.name for field in fields(Options))]
    for name in keywords:
        if name in misplaced and name not in known:
            raise InputError(f"{name} is an argument of the problem, not of solve")
        if name not in known and (advice := scipys_advice(name)):
            raise InputError(advice)
    _require_known(keywords, known, "option")
    return Options(**keywords)


def _require_known(names: Collection[str], known: Collection[str], what: str) -> None:
    for name in names:
        if name not in known:
            close = get_close_matches(name.lower(), known, n=1, cutoff=0.75)
            close += [each for each in known if len(each) > 2 and name.startswith(each)]
            hint = f"did you mean {close[0]}?" if close else f"the {what}s are {', '.join(known)}"
            raise InputError(f"unknown {what} {name!r}; {hint}")


def _brief(value: Any) -> str:
    """The value if it is short, and otherwise its name or that of its type."""
    text = repr(value)
    return text if len(text) <= 60 and "<" not in text[:1] else getattr(value, "__name__", type(value).__name__)
