"""The `femgrass` command, and the one place where errors become messages and exit statuses."""

import io
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from importlib import import_module
from typing import Any

import click

from femgrass.base.errors import FemgrassError
from femgrass.parallel.launcher import launch, run_as_one
from femgrass.report.text import complain

BAD_INPUT, NOT_CONVERGED, INTERRUPTED = 2, 3, 130

_COMMANDS = {  # Each is the function of that name in the module of that name.
    "solve": "Find eigenpairs of −div(a ∇u) + V u = λ ρ u, or of matrices.",
    "elasticity": "Find the vibrations or the buckling loads of a solid.",
    "plate": "Find the vibrations or the buckling loads of a thin plate.",
    "maxwell": "Find the modes of an electromagnetic cavity or waveguide.",
    "info": "Describe a mesh: its size, names and fields.",
    "study": "Measure iterations, rates and orders as a mesh is refined.",
    "molecule": "Find the ground state of a molecule.",
}


class _Commands(click.Group):
    """Imports only the command that is run, and only once Ctrl-C can be caught: that takes most of a second."""

    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(_COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name in _COMMANDS:
            return getattr(import_module(f"femgrass.cli.{cmd_name}"), cmd_name)
        if not ctx.resilient_parsing:  # The shell is not completing a word.
            ctx.fail(f"unknown command {cmd_name!r}; choose from {', '.join(_COMMANDS)}")
        return None

    def format_commands(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        with formatter.section("Commands"):
            formatter.write_dl(list(_COMMANDS.items()))

    def main(self, *arguments: Any, **keywords: Any) -> Any:
        _prepare_process()
        command = partial(super().main, *arguments, **keywords)
        if (place := launch()) and place.ranks > 1 and sys.argv[1:2] in (["solve"], ["elasticity"]):
            try:
                run_as_one(command, place, finished=(0, NOT_CONVERGED))
            except FemgrassError as error:
                if not place.rank:
                    complain("error", str(error))
                sys.exit(BAD_INPUT)
        return command()

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        with _short_messages(ctx):
            return super().parse_args(ctx, args or ["--help"])

    def invoke(self, ctx: click.Context) -> Any:
        with _short_messages(ctx):
            return super().invoke(ctx)


def _prepare_process() -> None:
    """Keep the surroundings from costing a finished result."""
    if isinstance(sys.stdout, io.TextIOWrapper):  # Its encoding may lack a name's accents.
        sys.stdout.reconfigure(errors="backslashreplace")
    sys.stderr = sys.stderr or io.StringIO()  # It is None if the shell has closed it.
    os.environ.pop("MPLBACKEND", None)  # A notebook passes on its own, which matplotlib rejects in another environment.


@contextmanager
def _short_messages(context: click.Context) -> Iterator[None]:
    try:
        yield
    except (Exception, KeyboardInterrupt) as error:
        if (message := _message(error, context)) is None:
            raise
        complain("error", message)
        context.exit(INTERRUPTED if _interrupted(error) else BAD_INPUT)


def _message(error: BaseException, context: click.Context) -> str | None:
    """None for what is neither the user's mistake nor the user's wish."""
    if isinstance(error, click.UsageError):
        message = error.format_message().rstrip(".")
        if "extra argument" in message:
            message += "; quote a formula that has spaces, and join several values with commas"
        command = " ".join(filter(None, (context.command_path, context.invoked_subcommand)))
        return message if message.endswith(("?", "?)")) else f"{message}; see '{command} --help'"
    if isinstance(error, FemgrassError):
        return str(error)
    if isinstance(error, MemoryError):
        return "out of memory; ask for fewer unknowns or fewer modes"
    return "interrupted" if _interrupted(error) else None


def _interrupted(error: BaseException | None) -> bool:
    """Compiled modules turn a Ctrl-C during their import into the cause of an ImportError."""
    return error is not None and (isinstance(error, KeyboardInterrupt) or _interrupted(error.__cause__))


@click.group(cls=_Commands, name="femgrass", context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(package_name="femgrass", prog_name="femgrass")
def main() -> None:
    """Modes of drums, quantum systems, structures and cavities on a mesh, and ground states of molecules.

    The exit status is 0 when done, 2 for bad input and 3 if the run did not converge.
    """
