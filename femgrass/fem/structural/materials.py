"""Isotropic materials, by name or by their constants, and units of length."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from femgrass.base.errors import InputError
from femgrass.fem.coefficient import Coefficient, bind
from femgrass.fem.sample import Sample
from femgrass.linalg.types import Array
from femgrass.mesh.mesh import Mesh

CONSTANTS = ("young", "poisson", "density")
MATERIALS = {  # Usual values at room temperature, in pascals and kg/m³. Grades differ by a few per cent.
    "steel": (210e9, 0.3, 7850.0),
    "aluminium": (70e9, 0.33, 2700.0),
    "titanium": (114e9, 0.34, 4430.0),  # Ti-6Al-4V
    "copper": (117e9, 0.34, 8960.0),
    "concrete": (30e9, 0.2, 2400.0),
    "glass": (70e9, 0.22, 2500.0),
}
METRES = {"m": 1.0, "cm": 1e-2, "mm": 1e-3, "um": 1e-6, "in": 0.0254}


@dataclass(frozen=True, eq=False)
class Material:
    """Young's modulus E, Poisson's ratio ν and the density ρ, bound to a mesh."""

    young: Coefficient
    poisson: Coefficient
    density: Coefficient

    @classmethod
    def of(cls, physics: Any, mesh: Mesh) -> "Material":
        """From the arguments of a solid or a plate."""
        young, poisson, density = constants(physics).values()
        return cls(
            bind(young, mesh, "Young's modulus", positive=True),
            bind(poisson, mesh, "Poisson's ratio"),
            bind(density, mesh, "density", positive=True),
        )

    @property
    def degree(self) -> int:
        """What it adds to the order of a quadrature rule."""
        return int(min(2, max(self.young.field.degree + 2 * self.poisson.field.degree, self.density.field.degree)))

    def ratio(self, sample: Sample) -> Array:
        """ν, checked."""
        nu = self.poisson(sample)
        self.poisson.require((nu > -1) & (nu < 0.5), "above −1 and below 0.5", sample)
        return nu

    def lame(self, sample: Sample, plane_stress: bool) -> tuple[Array, Array]:
        """λ and μ."""
        E, nu = self.young(sample), self.ratio(sample)
        return E * nu / ((1 + nu) * (1 - nu if plane_stress else 1 - 2 * nu)), E / (2 + 2 * nu)


def constants(physics: Any) -> dict[str, Any]:
    """Each of `CONSTANTS` as it was given, or else as the named material has it."""
    given = {name: getattr(physics, name) for name in CONSTANTS}
    if (material := physics.material) is not None:
        for place, name in enumerate(CONSTANTS):
            if isinstance(material, Mapping):
                named: Any = {region: _named(each)[place] for region, each in material.items()}
            else:
                named = _named(material)[place]
            given[name] = _overlaid(named, given[name])
    if missing := [name for name, value in given.items() if value is None]:
        raise InputError(f"the material lacks {', '.join(missing)}: give each, or a material of {', '.join(MATERIALS)}")
    return given


def metres(unit: Any) -> float:
    """The length of a unit."""
    name = "m" if unit is None else str(unit).replace("µ", "u").replace("μ", "u")
    if name not in METRES:
        raise InputError(f"unknown unit of length {unit!r}; choose from {', '.join(METRES)}")
    return METRES[name]


def _named(material: Any) -> tuple[float, float, float]:
    name = str(material).strip().lower().replace("aluminum", "aluminium")
    if name not in MATERIALS:
        raise InputError(f"unknown material {material!r}; choose from {', '.join(MATERIALS)}, or give its constants")
    return MATERIALS[name]


def _overlaid(named: Any, given: Any) -> Any:
    """A constant that is given for some regions leaves the others to the named material."""
    if given is None:
        return named
    if isinstance(given, Mapping) and "all" not in given:
        return {**(named if isinstance(named, Mapping) else {"all": named}), **given}
    return given
