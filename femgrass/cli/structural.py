"""What `femgrass elasticity` and `femgrass plate` share: the flags of a material, and the report."""

from typing import Any

from femgrass.cli.build import coefficients, mesh_keywords
from femgrass.cli.command import Report
from femgrass.cli.flags import Flags, given, once, repeatable, together
from femgrass.equations.base import discretisation_of
from femgrass.fem.structural.materials import CONSTANTS, MATERIALS, METRES
from femgrass.fem.structural.results import StructuralModes, Vibrations
from femgrass.mesh.mesh import Mesh
from femgrass.report.solution import common_format, supported
from femgrass.report.structure import body_lines, participation_lines, vibration_columns, vibration_summary

material_flags = together(
    repeatable("--material", "NAME", f"{', '.join(MATERIALS)}; or REGION=NAME,..."),
    repeatable("--young", "E", "Young's modulus in pascals: a number, a formula, or REGION=E,..."),
    repeatable("--poisson", "NU", "Poisson's ratio, likewise."),
    repeatable("--density", "RHO", "In kg/m³, likewise."),
    once("--length-unit", "UNIT", f"That of the mesh: {', '.join(METRES)}.  [default: m; mm from CAD]"),
)


def body_keywords(flags: Flags, mesh: Mesh) -> dict[str, Any]:
    """The arguments that `Elasticity` and `Plate` have in common."""
    return mesh_keywords(flags) | coefficients(flags, mesh, "material", *CONSTANTS) | given(flags, "length_unit")


def report(problem: Any, result: StructuralModes) -> Report:
    """Frequencies and effective masses, or the factors of buckling."""
    body = discretisation_of(problem)
    if not isinstance(result, Vibrations):
        factors = supported(result.eigenvalues, result.eigenvalue_errors, common_format(result.eigenvalues, 7))
        header = list(body_lines(body.physics, body.mesh, None))
        return Report(header=header, columns={"load factor": factors, "eigenvalue": None})
    return Report(
        keys=vibration_summary(result, body.mesh, body.physics.length_unit),
        header=[*body_lines(body.physics, body.mesh, result), "effective masses are in per cent of the whole"],
        columns={**vibration_columns(result), "eigenvalue": None},
        footer=participation_lines(result) if len(result.eigenvalues) else (),
    )
