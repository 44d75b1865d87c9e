"""A model's energy per volume with its derivatives, at many points."""

from collections.abc import Callable
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from femgrass.linalg.kernels import compiler
from femgrass.linalg.threads import tiles
from femgrass.linalg.types import Array
from femgrass.molecules.xc.functionals import Density, Model
from femgrass.molecules.xc.symbolic import Node, by_numpy, derivatives, node

_VACUUM = 1e-16  # electrons per bohr³ that are added to each spin, so that no formula meets zero
_TEMPORARIES = 16  # Arrays that NumPy should keep in the cache.


class Pointwise(NamedTuple):
    """e, and for each density ρ both ∂e/∂ρ and the three components of ∂e/∂∇ρ."""

    energy: Array
    potentials: Array
    fluxes: Array


def evaluate(model: Model, densities: Array, gradients: Any = (), faint: float = 0) -> Pointwise:
    """`densities` is 1 × q for a closed shell, or 2 × q by spin. `gradients` has 3 × q for each, if the model asks.

    A gradient fades out where its density is below `faint`. There it is noise, which a functional would divide by ρ.
    """
    count, fields = len(densities), [*densities, *(row for gradient in gradients for row in gradient)]
    out = np.empty((1 + len(fields), densities.shape[1]))
    if compiler.available():
        _kernel(model, count)(out, fields, np.array([faint], float))
    else:
        for at in tiles(slice(0, out.shape[1]), _TEMPORARIES):
            out[:, at] = by_numpy(_graph(model, count), [*(field[at] for field in fields), faint])
    return Pointwise(out[0], out[1 : 1 + count], out[1 + count :].reshape(count, -1, out.shape[1]))


@cache
def _kernel(model: Model, count: int) -> Callable[..., None]:
    from femgrass.molecules.xc.compiled import compiled  # Loads the compiler.

    return compiled(_graph(model, count))


@cache
def _graph(model: Model, count: int) -> list[Node]:
    """e and its derivatives by the fields: the densities, then their gradients. The last input is `faint`."""
    components = 3 if model.gradients else 0
    *fields, faint = (node("input", i) for i in range(count * (1 + components) + 1))
    rho = [density + _VACUUM * 2 / count for density in fields[:count]]
    slopes = [fields[count + components * s :][:components] for s in range(count)]

    def faded_square(density: Any, gradient: list[Any]) -> Any:
        return sum(x * x for x in gradient) * density**2 / (density**2 + faint**2)

    total = sum(rho)
    sigma = faded_square(total, [sum(parts) for parts in zip(*slopes, strict=True)])
    if count == 1:
        n = Density(total, sigma, (1.0, 1.0), (sigma / 4, sigma / 4))
    else:
        up, down = map(faded_square, rho, slopes)
        n = Density(total, sigma, (2 * rho[0] / total, 2 * rho[1] / total), (up, down))
    energy: Any = sum(weight * functional(n) for weight, functional in model.functionals)
    return [energy, *derivatives(energy, fields)]
