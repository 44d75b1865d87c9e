"""What a notebook shows."""

import re
from dataclasses import replace
from pathlib import Path

import meshio
import nbclient
import nbformat
import numpy as np

import femgrass as fg

DOCS = Path(__file__).parents[2] / "docs"


def cells(html):
    return [re.findall(r"<td[^>]*>(.*?)</td>", row) for row in re.findall(r"<tr><td.*?</tr>", html)]


def test_the_example_notebook_runs_and_shows_tables_pictures_and_progress():
    notebook, messages = nbformat.read(DOCS / "tour.ipynb", 4), []

    class Client(nbclient.NotebookClient):
        def process_message(self, message, *place):
            messages.append(message["content"].get("data", {}).get("text/html", ""))
            return super().process_message(message, *place)

    Client(notebook, timeout=600, resources={"metadata": {"path": DOCS}}).execute()
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", ())]
    shown = [output.data for output in outputs if output.output_type == "execute_result"]
    pages = " ".join(data.get("text/html", "") for data in shown)
    # The L-shape's name and third eigenvalue 2π², a study's column, and the energy of H₂ in the LDA
    assert [words for words in ("notch", ">19.739", ">limit<", ">-1.13") if words not in pages] == []
    assert any("image/png" in data for data in shown)
    assert any(re.match("<progress.*lobpcg: iteration", message) for message in messages)
    assert "<progress" not in str(outputs)
    assert not [output for output in outputs if output.output_type == "stream"]


def test_a_long_result_is_cut_short_and_tells_how_it_ended(capsys):
    result = fg.eigensolve(np.diag(np.arange(1.0, 200)), k=30)
    html = replace(result, status="stalled", warnings=("<b>",))._repr_html_()
    assert np.allclose([float(row[1]) for row in cells(html)], np.arange(1, 21))
    assert all(words in html for words in ("first 20 of 30", "NOT CONVERGED (stalled)", "&lt;b&gt;"))
    assert capsys.readouterr() == ("", "")


def test_a_structure_shows_its_frequencies():
    """A simply supported unit square with D = ρt = 1 has ω = 2π²."""
    plate = fg.Plate(fg.box([(0, 1)] * 2, 4), young=12, poisson=0, density=1, thickness=1, supported="all")
    assert abs(float(cells(plate.solve(1)._repr_html_())[0][1]) - np.pi) < 1e-3


def test_the_names_of_a_mesh_are_escaped():
    name = "<img src=x onerror=alert(1)>"
    mesh = fg.load_mesh(meshio.Mesh([(0, 0), (2, 0), (0, 1)], {"triangle": [[0, 1, 2]]}, cell_sets={name: [[0]]}))
    assert cells(mesh._repr_html_()) == [["&lt;img src=x onerror=alert(1)&gt;", "1 cell"]]
