"""Gmsh's MSH 2 and 4, text or binary.

meshio parses the nodes, elements and entities. We call its readers section by section, because as a whole it keeps one
group to an entity, fails on entities without one, and attaches fields by position where the file goes by tag.
"""

import re
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from meshio import ReadError

from femgrass.base.errors import InputError
from femgrass.base.files import decode
from femgrass.mesh.convert import meshio_blocks
from femgrass.mesh.formats.libraries import stream
from femgrass.mesh.formats.meshio_internals import gmsh_readers
from femgrass.mesh.formats.parsing import TRUNCATED, positions_of, require_counts, text_of
from femgrass.mesh.kinds import Array
from femgrass.mesh.raw import RawMesh, grouped, named_groups

LARGEST_TAG = 10**8  # Beyond the number of nodes: meshio keeps a table with an entry for every possible tag.
_ENTITIES = ("points", "curves", "surfaces", "volumes")


class Header(NamedTuple):
    version: float
    text: bool
    size: int

    @property
    def reader(self) -> Any:
        return gmsh_readers(self.version)

    @property
    def arguments(self) -> tuple[Any, ...]:
        return (self.text, self.size) if self.version > 4 else (self.text,)


def read_gmsh(data: bytes) -> RawMesh:
    if not re.search(rb"\$MeshFormat\s+[\d.]+ 1 ", data[:4096]):
        data = text_of(data).encode()
    listed = list(_sections(data))
    sections = dict(listed)
    if missing := [name for name in ("MeshFormat", "Nodes", "Elements") if name not in sections]:
        cause = "this is not a Gmsh file" if missing[0] == "MeshFormat" else "the file holds no whole mesh"
        raise InputError(f"there is no ${missing[0]} section, so {cause}")
    if any(sum(name == once for name, _ in listed) > 1 for once in ("Nodes", "Elements")):
        raise InputError("the file holds several meshes; open it in Gmsh and save it again")
    header = _header(sections["MeshFormat"])
    points, tags = _nodes(sections["Nodes"], header)
    cells, labels = _elements(sections["Elements"], tags, header)
    raw = RawMesh(points, meshio_blocks(cells))
    _add_names(raw, sections, labels, header)
    for name, content in listed:
        if name in ("NodeData", "ElementData"):
            own = tags if name == "NodeData" else _element_tags(sections["Elements"], raw, header)
            _add_field(raw, name, content, own, header)
    if "Periodic" in sections:
        raw.notices.append("the file's periodic links are not applied; ask for periodic conditions in the problem")
    return raw


def _sections(data: bytes) -> Iterator[tuple[str, bytes]]:
    position, opening = 0, re.compile(rb"\$(\w+)[ \t\r]*\n")
    while match := opening.search(data, position):
        if (end := data.find(b"$End" + match[1], match.end())) < 0:
            raise InputError(f"{TRUNCATED}: ${match[1][:40].decode()} has no end")
        yield match[1].decode(), data[match.end() : end]
        position = end + 4


def _header(content: bytes) -> Header:
    version, binary, size = content.split()[:3]
    header = Header(float(version), binary == b"0", int(size))
    if not (2 <= header.version < 3 or header.version in (4, 4.1)):
        raise InputError(
            f"MSH {header.version:g} is not supported; convert it: gmsh FILE -save -format msh41 -o new.msh"
        )
    if not header.text and np.frombuffer(content, np.int32, 1, content.index(b"\n") + 1) != 1:
        raise InputError(
            "the binary file has another byte order, or was damaged by a transfer as text; save it as ASCII"
        )
    return header


def _declared(content: bytes, header: Header) -> int:
    """The number of nodes or elements that a section claims, if it could hold as many."""
    if header.version < 4:
        counts = [int(content[: content.index(b"\n")])]
    else:
        counts = list(
            map(int, content[:200].split()[:2] if header.text else np.frombuffer(content, f"u{header.size}", 2))
        )
    require_counts(counts, len(content))
    return counts[-1]


def _tidy(content: bytes, header: Header, name: str) -> bytes:
    """A section as meshio's readers expect it: those of MSH 2 and 4.0 go by lines, and stumble over blank ones."""
    if header.text and header.version <= 4:
        content = re.sub(rb"\n\s*\n", b"\n", content.lstrip())
    return content + f"\n$End{name}\n".encode()


def _nodes(content: bytes, header: Header) -> tuple[Array, Array]:
    count = _declared(content.lstrip() if header.text else content, header)
    with stream(_tidy(content, header, "Nodes")) as file:
        try:
            points, tags = header.reader.nodes(file, *header.arguments)[:2]
        except ReadError as error:
            if "parametric" not in str(error):
                raise
            raise InputError(
                "meshio cannot read parametric nodes; save the mesh with Mesh.SaveParametric = 0"
            ) from None
    tags = tags.astype(np.int64) + (header.version > 4)
    if not count:
        raise InputError("there are no nodes: the model was saved before it was meshed")
    if tags.min() < 0 or tags.max() > count + LARGEST_TAG:
        raise InputError(f"node tags must lie between 0 and {count + LARGEST_TAG:,}; renumber the nodes in Gmsh")
    positions_of(tags[:0], tags, "node")
    return points, tags


def _elements(content: bytes, tags: Array, header: Header) -> tuple[list[tuple[str, Array]], Array]:
    """meshio's cells, and for each its physical group (MSH 2) or its entity (MSH 4)."""
    count = _declared(content.lstrip() if header.text else content, header)
    content = _tidy(content, header, "Elements")
    # meshio looks up tag − 1, so tag 0 would wrap round to the highest node. A spare node takes that place.
    spare = np.insert(tags, 0, tags.max() + 1)
    with stream(content) as file:
        if header.version < 4:
            cells: list[tuple[str, Array]] = []
            by_type = header.reader.elements(file, cells, spare, header.text)[1].get("gmsh:physical", {})
            queues = {
                name: iter(np.split(values, np.cumsum([len(c) for t, c in cells if t == name])))
                for name, values in by_type.items()
            }
            labels = [next(queues[name]) if name in queues else np.zeros(len(nodes), int) for name, nodes in cells]
        else:
            arguments: tuple[Any, ...] = (
                (spare, None, header.text) if header.version == 4 else (spare - 1, None, None, *header.arguments, {})
            )
            blocks, data = header.reader.elements(file, *arguments)[:2]
            cells, labels = [(block.type, block.data) for block in blocks], data.get("gmsh:geometrical", [])
    lines = len(re.findall(rb"\n[ \t]*\d", content)) if header.text and header.version < 4 else count
    if not count == lines == sum(len(nodes) for _, nodes in cells):
        raise InputError(f"$Elements claims {count:,} elements but holds another number")
    if sum(map(len, labels)) != count:
        raise InputError("some elements have tags and others have none; open the file in Gmsh and save it again")
    return [(name, nodes - 1) for name, nodes in cells], np.concatenate([np.empty(0, int), *labels])


def _add_names(raw: RawMesh, sections: dict[str, bytes], labels: Array, header: Header) -> None:
    lines = re.findall(r"^[ \t]*(\d)[ \t]+(\d+)[ \t]+(.*\S)", decode(sections.get("PhysicalNames", b"")), re.M)
    names = {(int(low), int(number)): name.strip('"“”') for low, number, name in lines if name.strip('"')}
    dimensions = raw.dimensions()
    members = {(key % 4, key // 4): cells for key, cells in grouped(4 * np.abs(labels) + dimensions).items()}
    dimension = int(dimensions.max(initial=0))

    groups = [(low, number, cells) for (low, number), cells in members.items() if number and header.version < 4]
    if "PartitionedEntities" in sections:
        raise InputError("meshio cannot read a partitioned MSH 4 file; save the mesh unpartitioned, or as MSH 2.2")
    if header.version >= 4 and "Entities" in sections:
        physical = _entities(sections["Entities"], header)
        groups = [
            (low, abs(int(n)), cells) for (low, tag), cells in members.items() for n in physical[low].get(tag, ())
        ]
        for low in range(dimension, 4):
            if absent := sum((low, tag) not in members for tag in physical[low]):
                raw.notices.append(
                    f"{absent} of the model's {len(physical[low])} {_ENTITIES[low]} have no cells in the file"
                    + ", which holds only their boundary" * (low > dimension)
                    + ". Gmsh saves only what is meshed and, if there are physical groups, in one of them"
                )
    groups += [(low, number, np.empty(0, int)) for low, number in names]
    raw.cell_sets = named_groups(groups, names, dimension)


def _entities(content: bytes, header: Header) -> tuple[dict[int, list[int]], ...]:
    """For each dimension, the physical groups of each entity."""
    require_counts(
        content[:200].split()[:4] if header.text else np.frombuffer(content, f"u{header.size}", 4), len(content)
    )
    with stream(_tidy(content, header, "Entities")) as file:
        found = header.reader.entities(file, *header.arguments)
    return found[0] if header.version > 4 else found


def _element_tags(content: bytes, raw: RawMesh, header: Header) -> Array:
    """The tags of the elements, which meshio discards."""
    if header.text:
        firsts = np.array(re.findall(rb"\n[ \t]*(\d+)", content.lstrip()), np.int64)
        headings = np.cumsum([0] + [len(nodes) + 1 for _, nodes in raw.blocks[:-1]])
        return firsts if header.version < 4 else np.delete(firsts, headings)
    tags, start = [], content.index(b"\n") + 1 if header.version < 4 else (4 if header.version > 4 else 2) * header.size
    dtype = np.dtype(f"u{header.size}" if header.version > 4 else "i4")
    for _, nodes in raw.blocks:
        left = len(nodes)
        while left:  # MSH 2 may give every element a heading of its own.
            count, extra = np.frombuffer(content, "i4", 2, start + 4).tolist() if header.version < 4 else (left, 0)
            start += 12 if header.version < 4 else 12 + header.size
            rows = np.frombuffer(content, dtype, count * (1 + extra + nodes.shape[1]), start).reshape(count, -1)
            tags.append(rows[:, 0])
            start, left = start + rows.nbytes, left - count
    return np.concatenate(tags).astype(np.int64)


def _add_field(raw: RawMesh, section: str, content: bytes, tags: Array, header: Header) -> None:
    """A field is NaN where the file gives no value. Of several time steps, the last stays."""
    lists = []
    for _ in ("strings", "reals", "integers"):
        count, content = content.lstrip().split(b"\n", 1)
        *values, content = content.split(b"\n", int(count))
        lists.append(values)
    name, (components, items) = decode(lists[0][0]).strip().strip('"'), map(int, lists[2][1:3])
    require_counts([items * components], len(content))
    if header.text:
        if b"np." in content:
            raw.notices.append(
                f"the field {name!r} was damaged by meshio's ASCII writer and was left out; save as binary"
            )
            return
        rows = np.array(content.split(), float).reshape(items, 1 + components)
        given, numbers = rows[:, 0].astype(np.int64), rows[:, 1:]
    else:
        rows = np.frombuffer(content, [("tag", "i4"), ("values", "f8", (components,))], items)
        given, numbers = rows["tag"], rows["values"]
    fields = raw.point_data if section == "NodeData" else raw.cell_data
    field = fields.setdefault(name, np.full((len(tags), components)[: 1 + (components > 1)], np.nan))
    known = np.isin(given, tags)
    field[positions_of(given[known], tags, "tag")] = numbers[known].reshape(-1, *field.shape[1:])
