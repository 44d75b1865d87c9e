"""`femgrass info`: what a mesh file holds, as the solver will see it."""

import click

from femgrass.cli.build import read_mesh
from femgrass.cli.flags import size_flag
from femgrass.cli.output import check_outputs, json_flag, print_json, shown_warnings
from femgrass.report.mesh import mesh_summary, print_mesh
from femgrass.report.pictures import plot_parts
from femgrass.report.progress import ProgressLine


@click.command()
@click.argument("mesh")
@size_flag
@click.option("--plot", metavar="FILE", help="Draw which part has which name: .png, .pdf, .svg or .jpg.")
@json_flag
def info(mesh: str, size: float | None, plot: str | None, as_json: bool) -> None:
    """Describe MESH: its cells, its size, and the names and fields that other flags can use."""
    check_outputs({"--plot": plot}, [mesh])
    with shown_warnings() as warnings, ProgressLine("reading"):
        loaded = read_mesh(mesh, size)
        if plot is not None:
            plot_parts(loaded, plot)
    if as_json:
        print_json(mesh_summary(loaded) | {"warnings": warnings})
    else:
        print_mesh(loaded, mesh)
