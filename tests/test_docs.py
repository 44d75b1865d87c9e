"""Every example in the README and the docs runs, and their links lead somewhere. So do the release's examples."""

import re
import shlex
import shutil
import subprocess
import zipfile
from pathlib import Path

import pytest
from click.testing import CliRunner

import femgrass as fg
from femgrass.cli import main

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
RELEASE = "2af1a84"
# Its pages with examples, but for the architecture's, whose imports are private.
RELEASED = "README accuracy api commands convergence from-scipy meshes methods molecules nonlinear own-pde tutorial"


def examples(page):
    """The Python blocks and the femgrass commands of a page, in order."""
    for language, code in re.findall(r"^```(python|sh)\n(.*?)^```", page.read_text("utf-8"), re.DOTALL | re.MULTILINE):
        if language == "python":
            yield compile(code, page.name, "exec")
        else:
            lines = code.replace("\\\n", " ").splitlines()
            yield from (shlex.split(line, comments=True)[1:] for line in lines if line.startswith("femgrass "))


def run_examples(page):
    namespace = {"__name__": "example"}
    for example in examples(page):
        if isinstance(example, list):
            run = CliRunner().invoke(main, example)
            assert run.exit_code == 0, (example, run.output, run.exception)
        else:
            exec(example, namespace)


@pytest.mark.filterwarnings("ignore::femgrass.FemgrassWarning")
@pytest.mark.parametrize("page", [page for page in PAGES if any(examples(page))], ids=lambda page: page.name)
def test_examples_run(page, tmp_path, monkeypatch):
    for folder in ("meshes", "studies"):
        shutil.copytree(ROOT / folder, tmp_path / folder)
    monkeypatch.chdir(tmp_path)
    run_examples(page)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::femgrass.FemgrassWarning")
@pytest.mark.parametrize("name", RELEASED.split())
def test_the_released_manual_runs_as_written(name, tmp_path, monkeypatch):
    command = ["git", "archive", "-o", tmp_path / "release.zip", RELEASE, "README.md", "docs", "meshes", "studies"]
    if not shutil.which("git") or subprocess.run(command, cwd=ROOT, capture_output=True).returncode:
        pytest.skip("needs the repository's history")
    with zipfile.ZipFile(tmp_path / "release.zip") as archive:
        archive.extractall(tmp_path)
    monkeypatch.chdir(tmp_path)
    page = next(tmp_path.rglob(f"{name}.md"))
    assert any(examples(page))
    run_examples(page)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    prose = re.sub(r"```.*?```|`[^`\n]*`", "", page.read_text("utf-8"), flags=re.DOTALL)
    for link in re.findall(r"\]\(([^)\s]+)\)", prose):
        name, _, anchor = link.partition("#")
        target = page.parent / name if name else page
        assert target.exists(), link
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text("utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings], link


def test_the_reference_names_all_that_is_public():
    reference = (ROOT / "docs/api.md").read_text("utf-8")
    assert [name for name in fg.__all__ if not re.search(rf"`{name}\b", reference)] == []


def test_the_readme_lists_every_page():
    assert [page.name for page in PAGES[1:] if f"(docs/{page.name})" not in PAGES[0].read_text("utf-8")] == []
