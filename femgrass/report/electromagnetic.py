"""Maxwell's modes in words, for tables and pictures."""

from femgrass.equations.maxwell.fields import MaxwellModes
from femgrass.equations.maxwell.guided import GuidedModes
from femgrass.report.text import with_prefix


def field_columns(result: MaxwellModes) -> dict[str, list[str] | None]:
    """What the table gains, and loses."""
    if not isinstance(result, GuidedModes):
        return {"frequency": [with_prefix(f, "Hz") for f in result.frequencies]}
    return {
        "effective index": [f"{index:.8f}" for index in result.effective_indices],
        "group index": [f"{index:.5f}" for index in result.group_indices],
        "along x": [f"{share:.1%}" for share in result.polarisations[:, 0]],
        "along y": [f"{share:.1%}" for share in result.polarisations[:, 1]],
        "eigenvalue": None,
    }


def field_titles(result: MaxwellModes) -> list[str]:
    """For each mode its frequency or its effective index."""
    if isinstance(result, GuidedModes):
        return [f"mode {n}: effective index {index:.5f}" for n, index in enumerate(result.effective_indices, 1)]
    return [f"mode {n}: {with_prefix(f, 'Hz', 5)}" for n, f in enumerate(result.frequencies, 1)]
