import json
import shutil
from pathlib import Path

import pytest
from click.testing import CliRunner

from femgrass.cli import main

MESHES = Path(__file__).parents[2] / "meshes"


@pytest.fixture
def folder(tmp_path, monkeypatch):
    """A scratch working folder that holds the example meshes."""
    shutil.copytree(MESHES, tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)
    return tmp_path


@pytest.fixture
def run(folder):
    """Run a command line in this process. Further arguments are passed as they are."""
    return lambda line, *more: CliRunner().invoke(main, [*line.split(), *more], catch_exceptions=False)


@pytest.fixture
def answer(run):
    """The JSON of a command, parsed strictly."""

    def reject(constant):
        raise AssertionError(f"{constant} is not JSON")

    def answer(line, *more, status=0):
        outcome = run(line, *more, "--json")
        assert outcome.exit_code == status, outcome.stderr
        return json.loads(outcome.stdout, parse_constant=reject)

    return answer


@pytest.fixture
def refusal(run):
    """The message of a command that must end with status 2, one line on standard error and no other output."""

    def refusal(line, *more):
        outcome = run(line, *more)
        assert (outcome.exit_code, outcome.stdout) == (2, "")
        (message,) = outcome.stderr.splitlines()
        assert message.startswith("error: ")
        return message

    return refusal
