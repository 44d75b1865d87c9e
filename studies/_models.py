"""The model problems of the convergence studies, and the little else that those share."""

import argparse
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import NamedTuple

import numpy as np
import skfem

import femgrass as fg

ALGORITHMS = ("projected-gradient", "tangent-gradient", "geodesic")


def halved(cells: int) -> tuple[int, int]:
    """The coarsest grid that uniform refinement turns into one of so many cells a side, and the refinements."""
    times = 0
    while cells % 2 == 0 and cells > 4:
        cells, times = cells // 2, times + 1
    return cells, times


def lshape(nodes: int, degree: int) -> fg.Problem:
    """−Δ on three unit squares, with so many nodes per unit of length."""
    cells, times = halved(nodes // degree)
    axis = np.linspace(-1, 1, 2 * cells + 1)
    mesh = skfem.MeshTri.init_tensor(axis, axis).restrict(lambda x: (x[0] < 0) | (x[1] > 0))
    return fg.Problem(mesh, degree=degree, refine=times)


def oscillator(bounds: list[tuple[int, int]]) -> Callable[[int, int], fg.Problem]:
    """−½Δ + ½r² on a box, with so many nodes a side."""

    def build(nodes: int, degree: int) -> fg.Problem:
        cells, times = halved(nodes // degree)
        return fg.Problem(fg.box(bounds, cells), degree=degree, refine=times, diffusion=0.5, potential="r^2/2")

    return build


def fichera(level: int, degree: int) -> fg.Problem:
    """−Δ on a cube without one octant: a Delaunay mesh of random points, refined."""
    return fg.Problem(Path(__file__).parents[1] / "meshes/fichera.msh", degree=degree, refine=level + 1 - degree)


class Model(NamedTuple):
    """`build(size, degree)` has as many unknowns at either degree. k stands at a gap of the continuous spectrum."""

    build: Callable[[int, int], fg.Problem]
    k: int
    sizes: tuple[int, ...]


MODELS = {
    "L-shape": Model(lshape, 3, (36, 72, 144, 288, 576)),  # 9.64, 15.2, 19.7 | 29.5
    "2D oscillator": Model(oscillator([(-5, 5)] * 2), 3, (64, 128, 256, 512, 1024)),  # 1, 2, 2 | 3
    "3D oscillator": Model(oscillator([(-4, 4)] * 3), 1, (16, 32, 56, 104)),  # 1.5 | 2.5
    "Fichera corner": Model(fichera, 1, (1, 2, 3, 4)),  # 10.5 | 16.6
}


def parser(description: str | None) -> argparse.ArgumentParser:
    """The flags of every convergence study."""
    flags = argparse.ArgumentParser(description=description)
    flags.add_argument("--quick", action="store_true", help="small meshes only")
    return flags


def figure_parser(description: str | None) -> argparse.ArgumentParser:
    """The flags of one that draws."""
    flags = parser(description)
    flags.add_argument("--figure", type=Path, help="the picture to write")
    return flags


def row(*cells: object) -> None:
    """Print a line of a Markdown table."""
    print("|", " | ".join(map(str, cells)), "|", flush=True)


def span(values: Iterable[float], form: str = "") -> str:
    """The least and the greatest value, or one if they read alike."""
    values = list(values)
    return "–".join(dict.fromkeys(format(end(values), form) for end in (min, max)))
