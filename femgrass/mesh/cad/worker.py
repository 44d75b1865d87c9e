"""The program that `kernel` runs: it answers pickled requests with Gmsh, and imports nothing of femgrass.

Models go only through `occ.importShapes`, as lone copies in a scratch folder. Gmsh's `open` and `merge` would run
scripts, and the option files beside a model.
"""

import os
import pickle
import re
import sys
import tempfile
from collections import Counter
from functools import lru_cache
from pathlib import Path
from typing import Any

import gmsh
import numpy as np

Entity = tuple[int, int]
"""Dimension and number."""

_SHAPES = {0: "vertex", 1: "line", 2: "triangle", 3: "tetra"}
_CELLS_ACROSS = 10  # The diagonal of the bounding box, by default
_CELLS_ROUND = 12  # A full turn. Quadratic arcs then miss a circle's area by 8e-5.
_MOST_CELLS = 5e6
_CELLS_PER_CUBE = {1: 1, 2: 2.3, 3: 4.6}  # With edges of the given size
_EDGES = [0, 1], [1, 2], [2, 0], [3, 0], [3, 2], [3, 1]  # In the order of Gmsh's quadratic nodes
_MOST_HALVINGS = 30
_SEAM = 1e-6  # Of the diagonal: the widest gap between faces that is sewn
_UNNAMED = r"\d*|none|solid|compound|shell|face|open cascade step translator.*"
model, occ = gmsh.model, gmsh.model.occ


class Refusal(Exception):
    """A message for the user."""


@lru_cache(1)
def load(source: bytes, suffix: str) -> dict[str, list[Entity]]:
    """Make this Gmsh's model, with what touches joined, and return what the file names. The numbering repeats."""
    load.cache_clear()  # Should this fail, the last model is gone too.
    gmsh.clear()
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder, "model" + suffix)).write_bytes(source)
        occ.importShapes(str(path))
    occ.synchronize()
    if suffix == ".iges" and model.getDimension() == 2:
        _sew()
    if not (bodies := model.getEntities(max(model.getDimension(), 1))):
        raise Refusal("the file holds no solid, face or curve")
    labels = [_label(body) for body in bodies]
    pieces = occ.fragment(bodies, [])[1] if len(bodies) > 1 else [bodies]
    occ.synchronize()
    owners = Counter(piece for own in pieces for piece in own)
    names = {"overlap": [piece for piece, count in owners.items() if count > 1]}
    for label, own in zip(labels, pieces, strict=True):
        names.setdefault(label, []).extend(own)
    return {name: entities for name, entities in names.items() if name and entities}


def _label(entity: Entity) -> str:
    """Gmsh gives the path through the assembly."""
    steps = model.getEntityName(*entity).split("/")[1:]
    return next((step.strip() for step in reversed(steps) if not re.fullmatch(_UNNAMED, step.strip(), re.I)), "")


def _sew() -> None:
    """IGES usually holds loose faces. Those that close become a solid."""
    tolerance = _SEAM * _diagonal()
    if len(faces := model.getEntities(2)) > 1:
        occ.healShapes(tolerance=tolerance, fixDegenerated=False, fixSmallEdges=False, fixSmallFaces=False)
        occ.synchronize()
    uses = Counter(model.getBoundary(model.getEntities(2), combined=False, oriented=False))
    rim = [curve for curve, count in uses.items() if count == 1 and occ.getMass(*curve) > tolerance]
    places = np.array([(*occ.getCenterOfMass(*curve), occ.getMass(*curve)) for curve in rim])
    if len(np.unique(np.round(places / tolerance), axis=0)) < len(rim) or (len(faces) == 1 and not rim):
        raise Refusal("the faces of this IGES file cannot be sewn together; export the model as STEP")
    if rim:
        occ.remove(model.getEntities(3))  # Healing fills open shells too.
        occ.synchronize()


def _diagonal() -> float:
    return float(np.linalg.norm(np.diff(np.reshape(model.getBoundingBox(-1, -1), (2, 3)), axis=0)))


def mesh(source: bytes, suffix: str, size: float | None) -> tuple[Any, ...]:
    """The points, the shape and nodes of the cells of each body and side, the curved ones of these, and the names."""
    names, dimension = load(source, suffix), model.getDimension()
    size = size or _diagonal() / _CELLS_ACROSS
    measure = sum(abs(occ.getMass(*body)) for body in model.getEntities(dimension))
    if size < (least := (_CELLS_PER_CUBE[dimension] * measure / _MOST_CELLS) ** (1 / dimension)):
        raise Refusal(f"size = {size:g} would give over {_MOST_CELLS:,.0f} cells; the least is {least:.2g}")
    entities = [*model.getEntities(dimension), *model.getEntities(dimension - 1)]
    curved = [each for each in entities if 0 < each[0] < 3 and model.getType(*each) not in ("Line", "Plane")]
    model.mesh.clear()
    gmsh.option.setNumber("Mesh.MeshSizeMax", size)
    model.mesh.generate(dimension)
    if curved or any(model.getType(*curve) != "Line" for curve in model.getEntities(1)):
        model.mesh.setOrder(2)
        _untangle(dimension)
    tags, coordinates, _ = model.mesh.getNodes()
    blocks = {}
    for entity in entities:
        _, cells, nodes = model.mesh.getElements(*entity)
        if cells:
            blocks[entity] = _SHAPES[entity[0]], nodes[0].reshape(len(cells[0]), -1)
        elif entity[0] == dimension:
            raise Refusal(f"Gmsh could not mesh body {entity[1]}; try a smaller size, or repair the model")
    used = np.unique(np.concatenate([nodes.ravel() for _, nodes in blocks.values()]))
    points = coordinates.reshape(-1, 3)[np.argsort(tags)][np.searchsorted(np.sort(tags), used)]
    blocks = {entity: (shape, np.searchsorted(used, nodes)) for entity, (shape, nodes) in blocks.items()}
    return points, blocks, curved, names


def _untangle(dimension: int) -> None:
    """Halve the bulges of folded cells until none is left. Gmsh's optimiser crashes or hangs on a plain cone."""
    _, (cells,), (nodes,) = model.mesh.getElements(dimension)
    nodes = nodes.reshape(len(cells), -1)
    for _ in range(_MOST_HALVINGS * (dimension > 1)):
        if not len(folded := nodes[model.mesh.getElementQualities(cells, "minSJ") <= 0]):
            return
        edges = {n: row[ends] for row in folded for n, ends in zip(row[dimension + 1 :], _EDGES, strict=False)}
        for node, ends in edges.items():
            chord = np.mean([model.mesh.getNode(end)[0] for end in ends], axis=0)
            model.mesh.setNode(node, (model.mesh.getNode(node)[0] + chord) / 2, [])


def project(source: bytes, suffix: str, requests: list[tuple[list[Entity], Any]]) -> list[Any]:
    """For each list of entities and its rows of points, the nearest points on what those entities have in common."""
    load(source, suffix)
    return [_nearest(_common(entities), points) for entities, points in requests]


def _common(entities: list[Entity]) -> list[Entity]:
    if (curves := [entity for entity in entities if entity[0] == 1]) or len(entities) == 1:
        return curves or entities
    return sorted(set.intersection(*({(1, tag) for tag in model.getAdjacencies(*face)[1]} for face in entities)))


def _nearest(entities: list[Entity], points: Any) -> Any:
    """A point that has no projection stays."""
    found, distances = points.copy(), np.full(len(points), np.inf)
    for entity in entities:
        for number, point in enumerate(points):
            try:
                image = model.getClosestPoint(*entity, point)[0]
            except Exception:  # Gmsh raises nothing more specific.
                continue
            if len(image) and (distance := np.linalg.norm(image - point)) < distances[number]:
                found[number], distances[number] = image, distance
    return found


def serve() -> None:
    answers = os.fdopen(os.dup(1), "wb")
    os.dup2(os.open(os.devnull, os.O_WRONLY), 1)  # OpenCASCADE prints.
    gmsh.initialize(readConfigFiles=False)
    gmsh.option.setNumber("Mesh.MeshSizeFromCurvature", _CELLS_ROUND)
    functions: dict[str, Any] = {"mesh": mesh, "project": project}
    while True:  # Until the pipe closes.
        name, *arguments = pickle.load(sys.stdin.buffer)
        try:
            answer = functions[name](*arguments)
        except Refusal as error:
            answer = str(error)
        except Exception as error:
            answer = "Gmsh could not read or mesh the model: " + re.sub(r"'\S*model\.\w+'", "", str(error)).strip()
        pickle.dump(answer, answers)
        answers.flush()


if __name__ == "__main__":
    serve()
