"""`femgrass info`: what a mesh file holds, as the solver will see it."""

import click

from femgrass.cli.build import read_mesh
from femgrass.cli.output import json_flag, print_json, shown_warnings
from femgrass.report.mesh import mesh_summary, print_mesh
from femgrass.report.progress import ProgressLine


@click.command()
@click.argument("mesh")
@json_flag
def info(mesh: str, as_json: bool) -> None:
    """Describe MESH: its cells, its size, and the names and fields that other flags can use."""
    with shown_warnings() as warnings, ProgressLine("reading"):
        loaded = read_mesh(mesh)
    if as_json:
        print_json(mesh_summary(loaded) | {"warnings": warnings})
    else:
        print_mesh(loaded, mesh)
