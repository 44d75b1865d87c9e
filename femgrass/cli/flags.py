"""The flags that the commands share, and their translation into the library's keywords."""

import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from math import inf
from typing import Any

import click

from femgrass.base.errors import InputError
from femgrass.base.expression import number
from femgrass.cli.output import json_flag
from femgrass.grassmann.options import METHODS, PRECONDITIONERS, PROJECTIONS, STEP_RULES

Flags = Mapping[str, Any]
"""click's values by name. A flag that was not given is None or (), so that the library's default holds."""

LINEAR_METHODS = tuple(method for method in METHODS if method != "scf")
COEFFICIENTS = ("potential", "diffusion", "density", "vector_potential")
MESH_FLAGS = ("box", "cells", "no_simplices", "size", "degree", "refine")
CONDITION_FLAGS = ("dirichlet", "neumann", "robin", "steklov", "periodic", "bloch")

_ASSIGNMENT = re.compile(r"(?<![<>=!])=(?!=)")


def together(*options: Callable[[Any], Any]) -> Callable[[Any], Any]:
    """One decorator that adds all these flags to a command."""

    def decorate(command: Any) -> Any:
        for option in reversed(options):
            command = option(command)
        return command

    return decorate


class WholeNumber(click.ParamType):
    """A count, which may be written as 1e6."""

    name = "integer"

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> int:
        if not (count := click.FLOAT.convert(value, param, ctx)).is_integer():
            self.fail(f"{value!r} is not a whole number", param, ctx)
        return int(count)


def once(name: str, metavar: str, text: str) -> Callable[[Any], Any]:
    """A flag that people repeat to add a value, where click would silently keep only the last."""

    def only(_context: click.Context, _option: click.Parameter, values: tuple[str, ...]) -> str | None:
        if len(values) > 1:
            raise InputError(f"{name} can be given only once, as in {name} {metavar}")
        return values[0] if values else None

    return click.option(name, metavar=metavar, multiple=True, callback=only, help=text)


def repeatable(name: str, metavar: str, text: str) -> Callable[[Any], Any]:
    return click.option(name, metavar=metavar, multiple=True, help=text)


degree_flag = click.option(
    "--degree", type=int, metavar="P", help="Of the elements.  [default: 2, or as --accuracy needs]"
)

size_flag = click.option("--size", type=float, metavar="H", help="Of the cells for a STEP, IGES or BREP file, in mm.")

domain_flags = together(
    click.argument("mesh", required=False),
    click.option("-k", default=6, metavar="K", help="How many eigenpairs.  [default: 6]"),
    once("--box", "A:B[,C:D[,E:F]]", "Mesh this interval, rectangle or box instead of a file."),
    once("--cells", "N[,N[,N]]", "The divisions of the box's axes."),
    click.option(
        "--no-simplices", flag_value=True, default=None, help="Fill the box with quadrilaterals or hexahedra."
    ),
    size_flag,
    click.option("--refine", type=int, metavar="N", help="Halve every edge so many times."),
)

accuracy_flags = together(
    click.option("--accuracy", type=float, metavar="E", help="Refine until each estimated relative error is below E."),
    click.option(
        "--max-dofs", type=WholeNumber(), metavar="N", help="The most unknowns for --accuracy.  [default: 2e6]"
    ),
)

periodic_flags = together(
    repeatable("--periodic", "AXES|NAME:NAME", "Join opposite sides, as in x,y or left:right."),
    once("--bloch", "K[,K[,K]]", "The wave vector for periodic sides, as in pi/2,0."),
)

scalar_flags = together(
    repeatable("--potential", "EXPR", "V: a formula in x, y, z, r and the mesh's fields, or REGION=EXPR,..."),
    repeatable("--diffusion", "EXPR", "a: as V, or a diagonal [a, b], or a matrix [[a, b], [b, c]]."),
    repeatable("--density", "EXPR", "ρ: as V."),
    repeatable("--vector-potential", "EXPR,...", "A, as in -y/2,x/2; it turns ∇ into ∇ − iA."),
    repeatable("--dirichlet", "NAMES", "u = 0 here, and Neumann on the rest.  [default: all]"),
    repeatable("--neumann", "NAMES|all", "∂u/∂n = 0 here, and Dirichlet on the rest."),
    repeatable("--robin", "NAME=EXPR", "a ∂u/∂n + EXPR u = 0 on this boundary."),
    repeatable("--steklov", "NAMES|all", "a ∂u/∂n = λρu here, with no mass inside, and Neumann on the rest."),
    periodic_flags,
)

solver_flags = together(
    click.option("--tol", default=1e-6, metavar="T", help="Bound on each mode's relative residual.  [default: 1e-6]"),
    click.option("--step", metavar="S", help=f"A number, one for each mode, or {', '.join(STEP_RULES)}."),
    click.option("--preconditioner", metavar="NAME", help=f"{', '.join(PRECONDITIONERS)}."),
    click.option("--projection", metavar="NAME", help=f"{', '.join(PROJECTIONS)}."),
    click.option("--maxiter", type=WholeNumber(), metavar="N", help="The most iterations.  [default: 10000]"),
    click.option("--seed", type=int, metavar="N", help="Of the random start.  [default: 0]"),
)

solving_flags = together(
    once("--target", "S", "Find the K modes nearest S; in hertz where modes have frequencies."),
    once("--interval", "A:B", "Find all modes from A to B, likewise. An end may be left out."),
    click.option("--highest", flag_value=True, default=None, help="Find the K highest modes."),
    click.option("--method", metavar="NAME", help=f"{', '.join(LINEAR_METHODS)}.  [default: lobpcg]"),
    solver_flags,
    click.option("--verify", flag_value=True, default=None, help="Confirm that no eigenvalue was missed."),
    once("--output", "FILE", "Write the modes for ParaView (.vtu, .xdmf)."),
    once("--plot", "FILE", "Draw the modes (.png, .pdf, .svg, .jpg), or write a page (.html)."),
    once("--save", "FILE", "Save the whole result, for femgrass.Result.load."),
    once("--checkpoint", "FILE", "Save to this file while running; resume from it if it exists."),
    json_flag,
)


def given(flags: Flags, *names: str) -> dict[str, Any]:
    """Those of these flags that the user gave."""
    return {name: flags[name] for name in names if flags.get(name) not in (None, ())}


def spelling(name: str) -> str:
    """A flag as it is typed."""
    return "--" + name.replace("_", "-")


def solver_options(flags: Flags) -> dict[str, Any]:
    """The keywords of `eigensolve`."""
    options = given(flags, "method", "tol", "step", "preconditioner", "projection", "maxiter", "seed")
    if "step" in options and options["step"] not in STEP_RULES:
        try:
            steps = [number(piece) for piece in _pieces(options["step"])]
        except InputError:
            raise InputError(f"--step takes numbers or {', '.join(STEP_RULES)}, not {options['step']!r}") from None
        options["step"] = steps if len(steps) > 1 else steps[0]
    return options | given(flags, "verify", "checkpoint")


def question(flags: Flags, eigenvalue_at: Callable[[float], float] = float) -> dict[str, Any]:
    """The keywords that say which modes are wanted."""
    asked = given(flags, "target", "interval", "highest")
    if len(asked) > 1:
        raise InputError(f"{' and '.join(map(spelling, asked))} are different questions; ask one")
    try:
        if "target" in asked:
            return {"target": eigenvalue_at(number(asked["target"]))}
        if "interval" in asked:
            low, high = (eigenvalue_at(end) for end in _ends(asked["interval"]))
            return {"interval": (low, high)}
    except InputError as error:
        raise InputError(f"{spelling(*asked)}: {error}") from None
    return {"which": "highest"} if asked else {}


def _ends(text: str) -> list[float]:
    texts = text.split(":")
    if len(texts) == 2:
        ends = [
            bound if end.strip() in ("", f"{bound}") else number(end)
            for end, bound in zip(texts, (-inf, inf), strict=True)
        ]
        if ends[0] <= ends[1]:
            return ends
    raise InputError(f"give LOW:HIGH, as in 40:90; not {text!r}")


def box_arguments(flags: Flags) -> dict[str, Any]:
    """The arguments of `box`."""
    sides = [piece.split(":") for piece in _pieces(flags["box"])]
    if any(len(side) != 2 for side in sides):
        raise InputError(f"--box takes LOW:HIGH for each axis, as in --box=-8:8,-8:8; not {flags['box']!r}")
    try:
        bounds = [[number(end) for end in side] for side in sides]
    except InputError as error:
        raise InputError(f"--box: {error}") from None
    try:
        cells = None if flags["cells"] is None else [int(count) for count in re.split("[,x]", flags["cells"])]
    except ValueError:
        raise InputError(f"--cells takes a whole number, or one for each axis; not {flags['cells']!r}") from None
    return {"bounds": bounds, "cells": cells, "simplices": not flags["no_simplices"]}


def by_name(flag: str, texts: Sequence[str], names: Sequence[str]) -> dict[str, str]:
    """Formulas by part, from texts such as "steel=200,left,right=x". A formula without a name is for "all"."""
    formulas: dict[str, str] = {}
    for where, formula in (pair for text in texts for pair in _assignments(text, names)):
        if flag == "vector_potential" and len(list(_pieces(formula))) > 1:
            formula = f"[{formula}]"
        for name in [where] if where in names else map(str.strip, where.split(",")):
            if name in formulas:
                raise InputError(f"{spelling(flag)} gives two values for {name!r}")
            formulas[name] = formula
    return formulas


def _assignments(text: str, names: Sequence[str]) -> list[tuple[str, str]]:
    """A piece without "=" belongs to the names of the next assignment, or else to the formula of the last."""
    for name in names:  # A name may hold any character.
        if text.startswith(f"{name}=") and not _ASSIGNMENT.search(text, len(name) + 1) and "==" not in text:
            return [(name, text[len(name) + 1 :])]
    pairs: list[tuple[str, str]] = []
    waiting: list[str] = []
    for piece in _pieces(text):
        if sign := _ASSIGNMENT.search(piece):
            pairs.append((",".join([*waiting, piece[: sign.start()]]).strip(), piece[sign.end() :]))
            waiting = []
        else:
            waiting.append(piece)
    if not pairs:
        return [("all", text)]
    return [*pairs[:-1], (pairs[-1][0], ",".join([pairs[-1][1], *waiting]))]


def _pieces(text: str) -> Iterator[str]:
    """The text between commas that stand outside all brackets."""
    depth = start = 0
    for position, character in enumerate(text):
        depth += (character in "([") - (character in ")]")
        if character == "," and depth <= 0:
            yield text[start:position]
            start = position + 1
    yield text[start:]
