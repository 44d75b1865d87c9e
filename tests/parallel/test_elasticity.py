"""`mpiexec -n P femgrass elasticity` gives the serial answer."""

import json
from pathlib import Path
from xml.etree import ElementTree

import meshio
import numpy as np
import pytest
from click.testing import CliRunner

import femgrass as fg
from femgrass.cli import main

BRACKET = Path(__file__).parents[2] / "meshes/bracket.msh"


@pytest.fixture
def both(mpiexec):
    """(ranks, flags) -> the JSON on these ranks, checked against that of one process."""

    def both(ranks, *flags):
        command = ["elasticity", *map(str, flags), "--json"]
        serial = json.loads(CliRunner().invoke(main, [*command, "--preconditioner", "multigrid"]).stdout)
        done = mpiexec(ranks, "femgrass", *command)
        assert (done.returncode, done.stderr) == (0, ""), done.stderr
        shared = json.loads(done.stdout)
        assert (shared["dofs"], shared["ranks"]) == (serial["dofs"], ranks)
        assert shared["iterations"] <= 1.5 * serial["iterations"] + 2
        for name in ("frequencies", "total_masses", "size"):
            np.testing.assert_allclose(shared[name], serial[name], rtol=1e-8)
        sums = [np.array(answer["cumulative_effective_masses"])[-1] for answer in (shared, serial)]
        assert (abs(sums[0] - sums[1]) <= 1e-4 * np.array(serial["total_masses"])).all()
        return shared

    return both


@pytest.mark.slow
def test_a_fixed_part_with_its_paraview_files(both, tmp_path):
    both(2, BRACKET, "--material", "steel", "--fixed", "base", "-k", 3, "--output", tmp_path / "modes.vtu")
    index = ElementTree.parse(tmp_path / "modes.pvtu")
    widths = {array.get("Name"): int(array.get("NumberOfComponents")) for array in index.find(".//PPointData")}
    for piece in index.iter("Piece"):
        fields = meshio.read(tmp_path / piece.get("Source")).point_data
        assert {name: values[0].size for name, values in fields.items()} == widths
    assert (widths["mode_3"], widths["stress_3"]) == (3, 6)


def test_a_slanted_sliding_plane_two_materials_and_rigid_modes(both, tmp_path):
    cube = fg.box([(0, 1), (0, 0.8), (0, 0.7)], 2)
    points = cube.points @ np.linalg.qr(np.random.default_rng(0).random((3, 3)))[0]
    blocks = [("triangle", cube.parts["left"].facets), ("tetra", cube.cells)]
    tags = [np.ones(len(blocks[0][1]), int), 2 + (cube.points[cube.cells, 0].mean(axis=1) < 0.5)]
    names = {"wall": (1, 2), "outer": (2, 3), "inner": (3, 3)}
    file = meshio.Mesh(points, blocks, cell_data={"gmsh:physical": tags, "gmsh:geometrical": tags}, field_data=names)
    meshio.gmsh.write(path := tmp_path / "cube.msh", file, fmt_version="2.2", binary=False)
    answer = both(3, path, "--material", "inner=steel,outer=copper", "--sliding", "wall", "--refine", 2, "-k", 5)
    assert answer["frequencies"][:3] == [0, 0, 0] and answer["frequencies"][3] > 0


@pytest.mark.slow
def test_bad_input_ends_every_rank_with_one_message(mpiexec):
    done = mpiexec(2, "femgrass", "elasticity", BRACKET, "--material", "steel", "--poisson", "0.5")
    assert (done.returncode, done.stdout) == (2, "") and "Poisson" in done.stderr and len(done.stderr.splitlines()) == 1
