"""The `femgrass` command, and the one place where errors become messages and exit statuses."""

import io
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from importlib import import_module
from typing import Any

import click

from femgrass.base.errors import FemgrassError
from femgrass.cli.launcher import launch, run_as_one
from femgrass.report.text import complain

BAD_INPUT, NOT_CONVERGED, INTERRUPTED = 2, 3, 130

_COMMANDS = ("solve", "info", "study", "molecule")  # Each is the function of that name in the module of that name.


class _Commands(click.Group):
    """Imports only the command that is run."""

    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(_COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        return getattr(import_module(f"femgrass.cli.{cmd_name}"), cmd_name) if cmd_name in _COMMANDS else None

    def main(self, *arguments: Any, **keywords: Any) -> Any:
        if isinstance(sys.stdout, io.TextIOWrapper):  # A name with accents must not cost a finished result.
            sys.stdout.reconfigure(errors="backslashreplace")
        command = partial(super().main, *arguments, **keywords)
        if (place := launch()) and place.ranks > 1 and sys.argv[1:2] == ["solve"]:
            run_as_one(command, place, BAD_INPUT, finished=(0, NOT_CONVERGED))
        return command()

    def invoke(self, ctx: click.Context) -> Any:
        with _short_messages(ctx):
            return super().invoke(ctx)


@contextmanager
def _short_messages(context: click.Context) -> Iterator[None]:
    try:
        yield
    except click.UsageError as error:
        complain("error", f"{error.format_message().rstrip('.')}; see '{(error.ctx or context).command_path} --help'")
        context.exit(BAD_INPUT)
    except FemgrassError as error:
        complain("error", str(error))
        context.exit(BAD_INPUT)
    except MemoryError:
        complain("error", "out of memory; ask for fewer unknowns or fewer modes")
        context.exit(BAD_INPUT)
    except KeyboardInterrupt:
        complain("error", "interrupted")
        context.exit(INTERRUPTED)


@click.group(cls=_Commands, name="femgrass", context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(package_name="femgrass", prog_name="femgrass")
def main() -> None:
    """The lowest eigenpairs of −div(a ∇u) + V u = λ ρ u on a mesh, and ground states of molecules.

    The exit status is 0 when done, 2 for bad input and 3 if the run did not converge.
    """
