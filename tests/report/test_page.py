"""Pages show the right values in the right places, and work in a real browser."""

import io
import os
import shutil
from dataclasses import replace
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import pytest
from click.testing import CliRunner
from matplotlib.image import imread

import femgrass as fg
from femgrass.cli import main
from femgrass.fem.modes import on_space
from femgrass.fem.space import lagrange_space
from femgrass.mesh.topology import bodies
from femgrass.report.drawing.scene import scene

HOSTILE = "</script><img src=x onerror=window.hacked=1>{{view}}"


def fields(mesh, function, degree=1):
    """A result whose modes are these functions (node, [component,] mode) of the coordinates."""
    space = lagrange_space(mesh, degree)
    modes = function(*space.points.T)
    return on_space(fg.eigensolve(np.diag(np.arange(1.0, 202)), k=modes.shape[-1]), space, modes)


def shown(result, number=0):
    """The positions, triangles and values of a mode in the scene."""
    data, (low, high) = scene(result), (result.points.min(axis=0), result.points.max(axis=0))
    mode = data["modes"][number]
    shape = data["shapes"][mode["shape"]]
    x = shape["x"][:, : len(low)] * np.linalg.norm(high - low) + (low + high) / 2
    return x, shape["simplices"].astype(int), (mode["real"] + 1j * mode.get("imag", 0)) / 2**14


def area(x, triangles):
    x = np.pad(x, ((0, 0), (0, 3 - x.shape[1])))[triangles]
    return np.linalg.norm(np.cross(x[:, 1] - x[:, 0], x[:, 2] - x[:, 0]), axis=1).sum() / 2


@pytest.mark.parametrize("simplices", [True, False])
def test_a_mode_of_high_degree_is_shown_between_its_nodes_far_from_the_origin(simplices):
    mesh = fg.box([(1e6, 1e6 + 1), (0, 1)], 2, simplices=simplices)
    x, triangles, u = shown(fields(mesh, lambda x, y: (y**4 * (1 + 1j * (1 - y)))[:, None], 5))
    assert (len(x), area(x, triangles)) == (25**2, pytest.approx(1))
    assert np.allclose(u[:, 0], x[:, 1] ** 4 * (1 + 1j * (1 - x[:, 1])), atol=1e-4)


def test_a_solid_is_cut_through_the_peak_of_each_mode():
    result = fields(fg.box([(0, 1), (0, 2), (0, 3)], 4), lambda x, y, z: np.column_stack([x, -x * y * z]), 3)
    x, triangles, u = shown(result, 1)
    assert area(x, triangles) == pytest.approx(2 + 3 + 6)
    assert np.allclose(u[:, 0], x.prod(axis=1) / 6, atol=1e-4) and u.real.max() > 0.75**2


def test_a_structure_moves_its_skin():
    bar = fg.Elasticity(fg.box([(0, 1), (0, 2), (0, 3)], 1), young=1, poisson=0, density=1).solve(1)
    x, triangles, u = shown(bar)
    assert scene(bar)["moves"] and area(x, triangles) == pytest.approx(22)
    assert np.allclose(np.linalg.norm(u, axis=1), 1, atol=1e-3)  # A translation


@pytest.mark.filterwarnings("ignore::femgrass.FemgrassWarning")
def test_thinning_keeps_the_body_its_values_and_its_slit(monkeypatch):
    monkeypatch.setattr("femgrass.report.drawing.scene._MOST_VERTICES", 1000)
    mesh = fg.load_mesh(Path(__file__).parents[2] / "meshes/slit.msh")
    x, triangles, u = shown(fields(mesh, lambda x, y: (x + 3)[:, None]))
    assert 300 < len(x) <= 1000 and area(x, triangles) == pytest.approx(4, rel=0.01)
    assert np.allclose(u[:, 0], (x[:, 0] + 3) / 4, atol=1e-4)
    assert len(set(bodies(triangles[(x[triangles, 0] > 0.2).all(axis=1)], len(x))[x[:, 0] > 0.5])) == 2


def test_many_complex_vector_modes_on_a_large_mesh_stay_under_12_megabytes(tmp_path):
    result = fields(fg.box([(0, 1)] * 2, 150), lambda x, y: np.exp(1j * np.outer(x, range(200))).reshape(-1, 2, 100))
    fg.plot(result, tmp_path / "a.html")
    assert (tmp_path / "a.html").stat().st_size < 12e6


def test_the_commands_write_pages(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for command in ("solve --plot a.html", "study --levels 1 --plot b.HTML"):
        assert CliRunner().invoke(main, f"{command} --box=0:pi -k 2").exit_code == 0
    assert ">4.00000" in Path("a.html").read_text("utf-8") and "data:image/png" in Path("b.HTML").read_text("utf-8")


def test_a_result_without_modes_gives_a_page_and_a_picture_that_say_so(tmp_path):
    result = fg.Problem(fg.box([(0, 1)], 4)).solve(interval=(1, 2))
    fg.plot(result, tmp_path / "a.html")
    assert "<tbody></tbody>" in (tmp_path / "a.html").read_text("utf-8")
    assert [text.get_text() for text in fg.plot(result, tmp_path / "a.png").texts] == ["no modes"]


def test_text_from_users_is_escaped(tmp_path):
    fg.plot(replace(fg.Problem(fg.box([(0, 1)], 4)).solve(1), warnings=(HOSTILE,)), tmp_path / "a&{{view}}.html")
    page = (tmp_path / "a&{{view}}.html").read_text("utf-8")
    assert "<h1>a&amp;{{view}}</h1>" in page and "&lt;/script&gt;&lt;img src=x" in page and "<img src=x" not in page


@pytest.fixture
def tab():
    """A page of headless Chromium without a network. Any error or request fails the test."""
    if not (os.environ.get("FEMGRASS_REQUIRE_BROWSER") or (shutil.which("chromium") and find_spec("playwright"))):
        pytest.skip("needs chromium on the PATH, and the extra 'browser'")
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(
            executable_path=shutil.which("chromium"), args=["--enable-unsafe-swiftshader"]
        )
        page = browser.new_page(viewport={"width": 800, "height": 400}, reduced_motion="reduce", offline=True)
        faults = []
        page.set_default_timeout(300_000)
        page.on("pageerror", lambda error: faults.append(error))
        page.on("console", lambda message: message.type == "error" and faults.append(message.text))
        page.on("request", lambda request: request.url.startswith("http") and faults.append(request.url))
        yield page
        browser.close()
    assert faults == []


@pytest.mark.slow
def test_in_a_browser_modes_are_picked_swing_turn_and_zoom(tab, tmp_path):
    result = fg.Problem(fg.box([(0, 2), (0, 1)], 3), degree=3).solve(2)
    fg.plot(replace(result, warnings=(HOSTILE,)), tmp_path / "a.html")
    tab.goto((tmp_path / "a.html").as_uri())

    def blue_and_red():
        """The shares of the picture, without its key."""
        pixels = imread(io.BytesIO(tab.locator("#view").screenshot()))[:, :-130]
        return [((pixels[..., a] - pixels[..., b]) > 0.2).mean() > 0.005 for a, b in ((2, 0), (0, 2))]

    def eye():
        return np.array(tab.evaluate("Object.values(view.layout.scene.camera.eye)"))

    assert blue_and_red() == [False, True]
    tab.locator("tbody tr").nth(1).click()
    assert blue_and_red() == [True, True]
    assert HOSTILE in tab.inner_text("aside") and tab.evaluate("window.hacked") is None

    peak = tab.evaluate("view.data[0].z.indexOf(Math.max(...view.data[0].z))")
    tab.check("#swing")
    tab.wait_for_function(f"view.data[0].z[{peak}] < -0.05")
    start = eye()
    tab.mouse.move(500, 150)
    tab.mouse.down()
    tab.mouse.move(580, 170, steps=4)
    tab.mouse.up()
    tab.wait_for_function(f"view.data[0].z[{peak}] > 0.05")
    turned = eye()
    assert np.linalg.norm(turned - start) > 0.1 and np.linalg.norm(turned) == pytest.approx(np.linalg.norm(start))
    for _ in range(3):
        tab.mouse.wheel(0, -100)
        tab.wait_for_timeout(300)
    tab.wait_for_function(f"view.data[0].z[{peak}] < -0.05")
    assert np.linalg.norm(eye()) < 0.95 * np.linalg.norm(start)


@pytest.mark.slow
def test_in_a_browser_every_kind_of_mode_is_drawn(tab, tmp_path):
    line, cube = fg.box([(0, 1)], 4), fg.box([(0, 1)] * 3, 2)
    results = {
        "scatter3d": fields(replace(line, points=line.points ** [1, 2, 3]), lambda x, y, z: x[:, None]),
        "mesh3d scatter3d": fields(cube, lambda x, y, z: np.stack([x, 1j * y, z], axis=1)[..., None]),
        "mesh3d": fg.Plate(fg.box([(0, 1)] * 2, 2), young=1, poisson=0, density=1, thickness=0.1, clamped="all").solve(
            1
        ),
    }
    for traces, result in results.items():
        fg.plot(result, tmp_path / "a.html")
        tab.goto((tmp_path / "a.html").as_uri())
        pixels = imread(io.BytesIO(tab.locator("#view").screenshot()))[:, :-130, :3]
        assert (np.ptp(pixels, axis=2) > 0.2).mean() > 0.002
        assert tab.evaluate("view.data.slice(0, -still.length).map((trace) => trace.type)") == traces.split()
