"""Every use of meshio's private names. None of them is changed: other code in the process uses meshio too.

meshio's parsers can handle more types of cell than its tables list. So we run copies of their functions, which look
names up in tables of our own.
"""

from types import FunctionType, ModuleType, SimpleNamespace
from typing import Any

from meshio._common import num_nodes_per_cell
from meshio.gmsh import _gmsh22, _gmsh40, _gmsh41
from meshio.gmsh.common import _gmsh_to_meshio_type
from meshio.med import _med
from meshio.medit._medit import read_ascii_buffer as read_medit_text

__all__ = ["gmsh_readers", "read_med_file", "read_medit_text"]

_CUBIC_IN_GMSH = {20: "triangle9", 39: "quad12", 137: "tetra16", 99: "hexahedron32", 111: "wedge24", 118: "pyramid30"}
_QUADRATIC_IN_MED = {"TR7": "triangle7", "QU9": "quad9", "P18": "wedge18", "H27": "hexahedron27"}
_NODES = {
    name: int(name.lstrip("abcdefghijklmnopqrstuvwxyz")) for name in ("wedge15", "pyramid13", *_CUBIC_IN_GMSH.values())
}


def _block(cell_type: str, nodes: Any) -> SimpleNamespace:
    """Stands for meshio's CellBlock, which refuses the types that its tables lack."""
    return SimpleNamespace(type=cell_type, data=nodes)


def _mesh(points: Any, cells: list[tuple[str, Any]], **data: Any) -> SimpleNamespace:
    return SimpleNamespace(points=points, cells=[_block(*pair) for pair in cells], cell_sets={}, point_sets={}, **data)


def _copy(module: ModuleType, **replacements: Any) -> SimpleNamespace:
    """The module's names, with functions that see these replacements."""
    names = vars(module) | replacements
    for name, item in vars(module).items():
        if isinstance(item, FunctionType) and item.__module__ == module.__name__:
            names[name] = FunctionType(item.__code__, names, name, item.__defaults__, item.__closure__)
    return SimpleNamespace(**names)


def gmsh_readers(version: float) -> SimpleNamespace:
    """The readers of the `nodes`, `elements` and `entities` of this version of MSH."""
    copy = _copy(
        _gmsh22 if version < 4 else _gmsh40 if version == 4 else _gmsh41,
        _gmsh_to_meshio_type=_gmsh_to_meshio_type | _CUBIC_IN_GMSH,
        num_nodes_per_cell=num_nodes_per_cell | _NODES,
        CellBlock=_block,
    )
    if version < 4:
        return SimpleNamespace(nodes=copy._read_nodes, elements=copy._read_cells)
    return SimpleNamespace(nodes=copy._read_nodes, elements=copy._read_elements, entities=copy._read_entities)


read_med_file = _copy(_med, med_to_meshio_type=_med.med_to_meshio_type | _QUADRATIC_IN_MED, Mesh=_mesh).read
