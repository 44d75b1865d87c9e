"""STEP, IGES and BREP models, which these tests write with Gmsh."""

import gzip
import json
import pickle
import re
from dataclasses import replace
from math import pi

import numpy as np
import pytest
from click.testing import CliRunner
from scipy.special import jn_zeros, jnp_zeros

import femgrass as fg
from femgrass.cli.info import info
from femgrass.equations.base import discretisation_of
from femgrass.mesh.nodes import quadratic_nodes
from femgrass.report.drawing.parts import draw_parts

try:
    import gmsh
except (ImportError, OSError):
    pytest.skip("needs the extra cad", allow_module_level=True)

pytestmark = pytest.mark.filterwarnings("ignore::femgrass.FemgrassWarning")

occ = gmsh.model.occ
DISK = jn_zeros(0, 1)[0] ** 2
SHAPES = {
    "ball": lambda: occ.addSphere(0, 0, 0, 1),
    "cylinder": lambda: occ.addCylinder(0, 0, 0, 0, 0, 1, 1),
    "disk": lambda: occ.addDisk(0, 0, 0, 1, 1),
    "cone": lambda: occ.addCone(0, 0, 0, 0, 0, 2, 1, 0),
    "trefoil": lambda: trefoil(),
    "touching": lambda: (occ.addBox(0, 0, 0, 1, 1, 1), occ.addBox(1, 0, 0, 1, 1, 1)),
    "overlapping": lambda: (occ.addBox(0, 0, 0, 2, 1, 1), occ.addBox(1, 0, 0, 2, 1, 1)),
}


def trefoil():
    """A spline whose curvature changes sign."""
    angles = np.arange(9) * 2 * pi / 9
    points = [occ.addPoint(z.real, z.imag, 0) for z in np.exp(1j * angles) * (1 + 0.2 * np.cos(3 * angles))]
    occ.addPlaneSurface([occ.addCurveLoop([occ.addSpline([*points, points[0]])])])


@pytest.fixture
def model(tmp_path):
    """Writes a model. Its Gmsh session stays open, as a caller's may."""

    def write(name, suffix="step"):
        gmsh.clear()
        SHAPES[name]()
        occ.synchronize()
        gmsh.write(str(path := tmp_path / f"{name}.{suffix}"))
        return path

    gmsh.initialize(readConfigFiles=False, interruptible=False)
    gmsh.option.setNumber("General.Terminal", 0)
    yield write
    gmsh.finalize()


@pytest.mark.parametrize("suffix", ["step", "iges", "brep"])
@pytest.mark.parametrize(("name", "measure"), [("ball", 4 * pi / 3), ("cylinder", pi), ("disk", pi)])
def test_cells_are_curved_and_the_unit_is_stated(model, name, measure, suffix):
    if (name, suffix) == ("ball", "iges"):  # One face with an open seam
        with pytest.raises(fg.InputError, match="export the model as STEP"):
            fg.load_mesh(model(name, suffix))
        return
    with pytest.warns(fg.FemgrassWarning, match="no unit" if suffix == "brep" else "millimetres"):
        mesh = fg.load_mesh(model(name, suffix), size=1)
    assert mesh.measure == pytest.approx(measure, rel=1e-3)


def test_other_units_become_millimetres_and_structures_know_it(model):
    path = model("touching")
    path.write_text(path.read_text().replace(".MILLI.,.METRE.", "$,.METRE."))
    mesh = fg.load_mesh(path, size=1000)
    assert mesh.measure == pytest.approx(2e9)
    in_metres = replace(mesh, points=mesh.points / 1000)
    one, other = (fg.Elasticity(each, material="steel", fixed="face_1").solve(1) for each in (mesh, in_metres))
    assert one.frequencies == pytest.approx(other.frequencies)


def test_a_length_unit_that_overrules_the_model_is_pointed_out(model):
    with pytest.warns(fg.FemgrassWarning, match="1000 times as large"):
        fg.Elasticity(model("disk"), material="steel", plane="stress", length_unit="m")


def test_a_mesh_that_is_scaled_in_place_forgets_its_model(model):
    mesh = fg.load_mesh(model("disk"))
    mesh.points[:] /= 1000
    mesh.midpoints[:] /= 1000
    with pytest.warns(fg.FemgrassWarning, match="no longer follows"):
        hertz = fg.Maxwell(mesh).solve(2).frequencies
    assert hertz == pytest.approx(299_792_458 * jnp_zeros(1, 1)[0] / (2 * pi * 1e-3), rel=1e-3)


def test_cells_that_fold_at_the_tip_of_a_cone_are_straightened(model):
    mesh = fg.load_mesh(model("cone"))
    assert mesh.measure == pytest.approx(2 * pi / 3, rel=2e-4) and len(mesh.notices) == 1


def test_solids_that_touch_are_joined(model):
    mesh = fg.load_mesh(model("touching"), size=0.5)
    assert mesh.components == 1
    assert set(mesh.names) == {"solid_1", "solid_2", *(f"face_{n}" for n in range(1, 12))}
    assert fg.Problem(mesh, degree=4).solve(1).eigenvalues[0] == pytest.approx(2.25 * pi**2, rel=1e-4)


def test_an_overlap_counts_once(model):
    with pytest.warns(fg.FemgrassWarning, match="overlap"):
        mesh = fg.load_mesh(model("overlapping"), size=1)
    assert mesh.measure == pytest.approx(3)
    assert np.ptp(mesh.points[mesh.cells[mesh.part("overlap").cells], 0]) == pytest.approx(1)


def test_the_names_of_parts_are_kept(model):
    path = model("touching")
    path.write_text(re.sub(r"'Open CASCADE STEP translator \S+ \d+\.1'", "'core'", path.read_text()))
    mesh = fg.load_mesh(path, size=1)
    assert np.array_equal(mesh.part("core").cells, mesh.part("solid_1").cells)


@pytest.mark.parametrize("suffix", ["step", "iges", "brep"])
def test_a_file_as_users_save_it(model, suffix):
    path = model("disk", suffix)
    text, points = path.read_text(), fg.load_mesh(path).points
    for data in (text.replace("\n", " \r\n").encode("utf-8-sig"), text.encode("utf-16"), gzip.compress(text.encode())):
        (copy := path.with_name("no suffix é")).write_bytes(data)
        assert np.array_equal(fg.load_mesh(copy).points, points)


def test_refinement_stays_on_the_surface_unless_the_mesh_was_moved(model):
    mesh = pickle.loads(pickle.dumps(fg.load_mesh(model("cylinder"), size=1)))
    fg.load_mesh(model("disk"))
    fine = fg.refine(mesh)
    radii = np.linalg.norm(quadratic_nodes(fine)[0][:, :2], axis=1)
    assert radii[radii > 0.999] == pytest.approx(1, abs=1e-9)
    larger = replace(mesh, points=1.001 * mesh.points, midpoints=1.001 * mesh.midpoints)
    assert fg.refine(larger).measure == pytest.approx(1.001**3 * mesh.measure, rel=1e-12)


@pytest.mark.parametrize(
    ("name", "exact", "accuracy"),
    [
        ("disk", DISK, 1e-9),
        ("ball", pi**2, 1e-4),
        pytest.param("cylinder", DISK + pi**2, 1e-6, marks=pytest.mark.slow),
        pytest.param("ball", pi**2, 1e-6, marks=pytest.mark.slow),
    ],
)
def test_accuracy_is_that_of_the_true_shape(model, name, exact, accuracy):
    result = fg.Problem(model(name)).solve(1, accuracy=accuracy)
    assert result.converged
    assert abs(result.eigenvalues[0] / exact - 1) < result.error_estimates[0] < accuracy


def test_the_estimate_covers_a_boundary_whose_curvature_varies(model):
    """The reference comes from uniform refinement, whose error falls by 16 each time."""
    mesh = fg.load_mesh(model("trefoil"))
    coarse, fine = (fg.Problem(mesh, degree=5, refine=times).solve(1).eigenvalues[0] for times in (1, 2))
    result = fg.Problem(mesh).solve(1, accuracy=1e-6)
    assert abs(result.eigenvalues[0] / (fine + (fine - coarse) / 15) - 1) < result.error_estimates[0] < 1e-6


def test_the_gap_is_measured_against_an_eigenvalue_that_is_smaller_than_its_first_error(model):
    result = fg.Problem(model("disk"), potential=(1e-5 - 1) * DISK).solve(1, accuracy=1e-5)
    assert abs(result.eigenvalues[0] / (1e-5 * DISK) - 1) < result.error_estimates[0]


def test_a_cavity_resonates_in_the_unit_of_its_model(model):
    cavity, hertz = fg.Maxwell(model("disk")), 299_792_458 * jnp_zeros(1, 1)[0] / (2 * pi * 1e-3)
    assert cavity.solve(2).frequencies == pytest.approx(hertz, rel=1e-3)
    assert discretisation_of(cavity).eigenvalue_at(hertz) == pytest.approx(jnp_zeros(1, 1)[0] ** 2)


def test_a_gap_that_cannot_be_closed_is_reported(model):
    with pytest.warns(fg.FemgrassWarning, match="gap between the cells"):
        result = fg.Problem(model("disk")).solve(1, accuracy=1e-9, max_dofs=2000)
    assert result.status == "max-dofs"
    assert abs(result.eigenvalues[0] / DISK - 1) < result.error_estimates[0]


def test_no_script_is_run_and_the_callers_session_is_left_alone(model, tmp_path):
    path, script = model("disk"), f'Printf("ran") > "{tmp_path / "ran"}";\n'
    for name in ("disk.step.opt", "a.geo", "a.step", "a.brep", "a.iges"):
        (tmp_path / name).write_text(script)
    for name in ("a.geo", "a.step", "a.brep", "a.iges"):
        with pytest.raises(fg.InputError):
            fg.load_mesh(tmp_path / name)
    fg.load_mesh(path)
    assert not (tmp_path / "ran").exists()
    assert gmsh.model.getEntities(2) == [(2, 1)] and not len(gmsh.model.mesh.getNodes()[0])


@pytest.mark.parametrize(("size", "message"), [(0, "positive"), ("2", "positive"), (1e-4, "would give over")])
def test_a_bad_size_is_refused(model, size, message):
    with pytest.raises(fg.InputError, match=message):
        fg.load_mesh(model("ball"), size=size)


def test_info_draws_the_names(model, tmp_path):
    path, picture = model("cylinder"), tmp_path / "names.png"
    answer = CliRunner().invoke(info, [str(path), "--size", "1", "--json", "--plot", str(picture)])
    assert json.loads(answer.stdout)["unit"] == "mm" and picture.read_bytes().startswith(b"\x89PNG")
    mesh = fg.load_mesh(path, size=1)
    above, below = ({text.get_text() for text in axes.texts} for axes in draw_parts(mesh).axes)
    (top,) = (name for name in mesh.names if mesh.points[mesh.parts[name].facets, 2].min(initial=2) == 1)
    assert top in above - below
