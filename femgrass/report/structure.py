"""What engineers read of a structure: its size, mass and material, and the mass that each mode sets moving."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from femgrass.fem.structural.materials import constants, metres
from femgrass.fem.structural.results import DIRECTIONS, Vibrations
from femgrass.mesh.mesh import Mesh
from femgrass.report.solution import common_format, supported
from femgrass.report.text import shown, table_lines

_HUGE = 20  # Metres. A longer body is more often a mesh in millimetres.
_SYMBOLS = {"young": "E = {} Pa", "poisson": "ν = {}", "density": "ρ = {} kg/m³", "thickness": "t = {} {unit}"}


def body_lines(physics: Any, mesh: Mesh, vibrations: Vibrations | None) -> Iterator[str]:
    """The size, the mass and the materials: what shows a slip in the units."""
    unit, size = physics.length_unit or "m", np.ptp(mesh.points, axis=0)
    line = f"size {' × '.join(f'{length:.5g}' for length in size)} {unit}"
    if vibrations is not None:
        centroid = np.where(abs(vibrations.centroid) < 1e-9 * size.max(), 0, vibrations.centroid)
        depth = " per metre of depth" * bool(getattr(physics, "plane", None))
        line += f", mass {vibrations.mass:.5g} kg{depth}, centroid ({', '.join(f'{x:.5g}' for x in centroid)})"
    yield line
    if physics.length_unit is None and size.max() > _HUGE:
        yield "the mesh is taken to be in metres; if it is in millimetres, add --length-unit mm"

    values = constants(physics) | ({"thickness": physics.thickness} if hasattr(physics, "thickness") else {})
    regions = [region for given in values.values() if isinstance(given, Mapping) for region in given]
    for region in dict.fromkeys(regions or ["all"]):
        where = "" if not regions else " elsewhere" if region == "all" else f" in {region}"
        numbers = (_SYMBOLS[name].format(_brief(_in(given, region)), unit=unit) for name, given in values.items())
        yield f"{_in(physics.material, region) or 'material'}{where}: {', '.join(numbers)}"


def vibration_summary(result: Vibrations, mesh: Mesh, unit: str | None) -> dict[str, Any]:
    """The JSON's own keys."""
    names = ("frequencies", "participation_factors", "effective_masses", "total_masses", "mass", "centroid")
    sums = {"cumulative_effective_masses": result.effective_masses.cumsum(axis=0)}
    return {name: getattr(result, name) for name in names} | sums | {"size": metres(unit) * np.ptp(mesh.points, axis=0)}


def vibration_columns(result: Vibrations) -> dict[str, list[str]]:
    """The frequencies, and the effective masses in per cent with their running sums."""
    hertz, errors = result.frequencies, result.eigenvalue_errors
    if errors is not None:  # How much lower each frequency may be.
        errors = hertz - np.sqrt(np.maximum(result.eigenvalues - errors, 0)) / (2 * np.pi)
    texts = supported(hertz, errors, common_format(hertz, 7))
    columns = {"frequency (Hz)": [text if f else "0" for f, text in zip(hertz, texts, strict=True)]}
    for place in np.flatnonzero(result.total_masses):
        shares = 100 * result.effective_masses[:, place] / result.total_masses[place]
        pairs = zip(shares, shares.cumsum(), strict=True)
        columns[f"{DIRECTIONS[place]} % (sum)"] = [f"{share:.1f} {f'({total:.1f})':>6}" for share, total in pairs]
    return columns


def participation_lines(result: Vibrations) -> list[str]:
    """A table of the participation factors. Each direction has as many decimals as its total mass deserves."""
    places = np.flatnonzero(result.total_masses)
    specs = [f"z.{max(4 - int(np.floor(np.log10(total) / 2)), 0)}f" for total in result.total_masses[places]]
    rows = ([str(n), *map(shown, row, specs)] for n, row in enumerate(result.participation_factors[:, places], 1))
    title = "participation factors, in √kg and √kg·m; rotations are about the centroid"
    return ["", title, *table_lines(["mode", *(DIRECTIONS[place] for place in places)], rows)]


def _in(given: Any, region: str) -> Any:
    return given.get(region, given.get("all")) if isinstance(given, Mapping) else given


def _brief(value: Any) -> str:
    try:
        return f"{float(value):.6g}"
    except (TypeError, ValueError):
        return str(value)
