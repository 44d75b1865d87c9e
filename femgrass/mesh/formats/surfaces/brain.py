"""The cortical surfaces of GIfTI and FreeSurfer, through nibabel."""

from pathlib import Path
from typing import Any

import numpy as np

from femgrass.base.errors import InputError
from femgrass.mesh.formats.libraries import on_disk
from femgrass.mesh.formats.parsing import TRUNCATED, parse_xml, require_counts, text_of
from femgrass.mesh.raw import RawMesh, add_fields

_FREESURFER_TRIANGLES = b"\xff\xff\xfe"


def _nibabel() -> Any:
    try:
        import nibabel
    except ImportError:
        raise InputError("GIfTI and FreeSurfer files need nibabel, of the extra 'brain': pip install nibabel") from None
    return nibabel


def read_gifti(data: bytes, path: Path) -> RawMesh:
    """Further arrays with a value at each vertex become fields."""
    root = parse_xml(data)
    if root.find("DataArray[@Encoding='ExternalFileBinary']") is None:
        image = _nibabel().GiftiImage.from_bytes(text_of(data).encode())
    else:
        image = _nibabel().GiftiImage.from_filename(path)
    points, triangles = (image.get_arrays_from_intent(intent) for intent in ("pointset", "triangle"))
    if not (points and triangles):
        raise InputError("this GIfTI file holds values but no surface; give the .surf.gii file that they belong to")
    raw = RawMesh(points[0].data, [("triangle", triangles[0].data.astype(np.int64))])
    others = enumerate(array for array in image.darrays if array not in (*points, *triangles))
    fields = {array.meta.get("Name") or f"array_{number}": array.data for number, array in others}
    add_fields(raw, raw.point_data, {n: v for n, v in fields.items() if len(v) == len(raw.points)}, len(raw.points))
    return raw


def read_freesurfer(data: bytes) -> RawMesh:
    if data.startswith(_FREESURFER_TRIANGLES):  # Two lines of text, two counts, and three numbers of 4 bytes for each
        body = data.split(b"\n", 2)[-1]
        counts = np.frombuffer(body[:8].ljust(8, b"\xff"), ">u4").tolist()
        require_counts(counts, len(data))
        if len(body) < 8 + 12 * sum(counts):
            raise InputError(f"{TRUNCATED}: it holds fewer vertices or faces than its header counts")
    elif data[:3] not in (b"\xff\xff\xff", b"\xff\xff\xfd") or data[3:6] == b"\0" * 3 or _is_curvature(data):
        raise InputError("this is not a FreeSurfer surface; give one such as lh.white or lh.pial")
    with on_disk(data) as copy:
        points, triangles = _nibabel().freesurfer.read_geometry(copy)
    return RawMesh(points, [("triangle", triangles.astype(np.int64))])


def _is_curvature(data: bytes) -> bool:
    """Files of values, such as lh.thickness, begin as the old surfaces of quadrilaterals do."""
    return len(data) == 15 + 4 * int.from_bytes(data[3:7], "big")
