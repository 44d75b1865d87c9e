"""MED, the format of Salome."""

import numpy as np

from femgrass.base.files import decode
from femgrass.mesh.convert import from_meshio
from femgrass.mesh.formats.libraries import on_disk, require_hdf5
from femgrass.mesh.formats.meshio_internals import read_med_file
from femgrass.mesh.raw import RawMesh


def read_med(data: bytes) -> RawMesh:
    """meshio fails on families without groups, on accents in names, and on a block of cells without families."""
    import h5py

    names: dict[str, dict[int, list[str]]] = {"ELEME": {}, "NOEUD": {}}

    def visit(location: str, item: h5py.Group) -> None:
        if (kind := location.split("/")[-2:][0]) in names and "FAS" in location.split("/") and "GRO" in item:
            rows = item["GRO/NOM"][()]
            names[kind][int(item.attrs["NUM"])] = [decode(row.tobytes().split(b"\0")[0]).strip() for row in rows]
        found.append(location)

    found: list[str] = []
    with on_disk(data) as path:
        require_hdf5(path)
        with h5py.File(path, "r+") as file:
            file.visititems(visit)
            for location in found:
                *parents, last = ["", *location.split("/")]
                if last in names and "FAS" in parents:
                    del file[location]
                elif parents[-1] == "MAI" and "FAM" not in file[location]:
                    file[location]["FAM"] = np.zeros(file[location]["NOD"].attrs["NBR"], int)
        mesh = read_med_file(path)
    mesh.cell_tags, mesh.point_tags = names["ELEME"], names["NOEUD"]
    return from_meshio(mesh)
