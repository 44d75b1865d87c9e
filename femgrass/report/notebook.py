"""Meshes, results, studies and ground states in a notebook: the tables of the terminal, as HTML."""

import numpy as np

from femgrass.base.notebook import as_html
from femgrass.fem.modes import Modes
from femgrass.grassmann.result import Result
from femgrass.mesh.mesh import Mesh
from femgrass.mesh.repair.validate import checked
from femgrass.molecules.ground_state import GroundState
from femgrass.report.convergence import print_study
from femgrass.report.ground_state import print_ground_state
from femgrass.report.mesh import cell_count, print_mesh
from femgrass.report.solution import common_format, mode_columns, outcome, supported
from femgrass.report.text import Html, counted, print_table, say
from femgrass.study.refinement import Study

MOST_ROWS = 20
_DIGITS = 7


def print_result(result: Result) -> None:
    """What was solved, a row for each mode, how the run ended and its warnings."""
    space = f"{cell_count(result.mesh)} of degree {result.degree}, " if isinstance(result, Modes) else ""
    say(space + counted(len(result.vectors), "unknown"))
    columns = mode_columns(result)
    for name, heading in (("effective_indices", "effective index"), ("frequencies", "frequency (Hz)")):
        if (values := getattr(result, name, None)) is not None:
            errors = result.eigenvalue_errors  # Both go as the root of the eigenvalue.
            errors = None if errors is None else errors * values / (2 * np.where(values, abs(result.eigenvalues), 1))
            columns = {"mode": [], heading: supported(values, errors, common_format(values, _DIGITS))} | columns
            break
    print_table(list(columns), zip(*columns.values(), strict=True))
    say(outcome(result) + {None: "", True: "; verified", False: "; NOT VERIFIED"}[result.verified])
    _warn(result.warnings)


def _warn(messages: tuple[str, ...]) -> None:
    for message in messages[:MOST_ROWS]:
        say(f"warning: {message}")


@as_html.register
def _result(result: Result) -> str:
    with Html(MOST_ROWS) as html:
        print_result(result)
    return str(html)


@as_html.register
def _ground_state(state: GroundState) -> str:
    with Html(MOST_ROWS) as html:
        print_ground_state(state, "Ground state", localize=False)
        _warn(state.warnings)
    return str(html)


@as_html.register
def _study(study: Study) -> str:
    with Html(2 * MOST_ROWS) as html:
        print_study(study)
    return str(html)


@as_html.register
def _mesh(mesh: Mesh) -> str:
    with Html(MOST_ROWS) as html:
        print_mesh(checked(mesh), "Mesh")
        _warn(mesh.notices)
    return str(html)
