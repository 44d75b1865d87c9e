"""A program written against the release 2af1a84 finds its names, members, arguments, flags and JSON keys.

That release made `interface.json` by running this file as a script. Never make it again with a later one.
"""

import inspect
import json
import re
import shlex
from functools import cache
from pathlib import Path

import click
import pytest
import skfem
from click.testing import CliRunner
from skfem.models import laplace

import femgrass as fg
from femgrass.cli import main
from femgrass.models.calculator import Calculator

HERE = Path(__file__).parent
RELEASED = {} if __name__ == "__main__" else json.loads((HERE / "interface.json").read_text("utf-8"))
CONSTRUCTORS = "Problem", "FormProblem", "Mesh", "Molecule"
COMMAND_LINES = (
    "solve --box=0:1 --cells 8 -k 2 --verify --method geodesic --step 0.5",
    "solve --box=0:1,0:1 --cells 3 -k 1 --accuracy 1e-2 --bounds",
    "info meshes/lshape.msh",
    "study --box=0:1 --cells 4 -k 1 --levels 3 --method lobpcg",
    "molecule tests/released/hydrogen.xyz --accuracy 1e-2 --localize",
)
pytestmark = pytest.mark.filterwarnings("ignore::femgrass.FemgrassWarning")


@cache
def objects():
    """One of each kind of object that a program gets hold of."""
    problem, shown = fg.Problem(fg.box([0, 1], 8)), []
    modes, study = problem.solve(1, callback=shown.append), fg.refinement_study(problem, levels=1, k=1, methods="cg")
    adapted = fg.Result.load(HERE / "files/adapted-modes.npz")
    return {
        "Problem": problem,
        "FormProblem": fg.FormProblem(skfem.Basis(skfem.MeshTri().refined(2), skfem.ElementTriP1()), laplace),
        "Mesh": problem.mesh,
        "Mesh.part()": problem.mesh.part("left"),
        "Progress": shown[0],
        "Result": fg.eigensolve(*problem.matrices(), 1),
        "Result.history[]": modes.history[0],
        "Modes": modes,
        "adapted Modes": adapted,
        "adapted Modes.levels[]": adapted.levels[0],
        "Study": study,
        "Study.runs[]": study.runs[0],
        "predict_rate()": fg.predict_rate(problem, k=1),
        "Molecule": fg.load_molecule(HERE / "hydrogen.xyz"),
        "GroundState": fg.Result.load(HERE / "files/ground-state.npz"),
        "Calculator": Calculator(),
    }


def arguments(function):
    """As they are written: "x", "k=6", then "*" and those that are keywords only."""
    signature = inspect.signature(function)
    bare = [parameter.replace(annotation=parameter.empty) for parameter in signature.parameters.values()]
    positional = [str(parameter) for parameter in bare if parameter.kind == parameter.POSITIONAL_OR_KEYWORD]
    return [*positional, "*", *(str(parameter) for parameter in bare if parameter.kind == parameter.KEYWORD_ONLY)]


def function_named(name):
    owner, _, member = name.rpartition(".")
    return getattr(objects()[owner] if owner else fg, member)


def flags(name):
    """The default of each spelling; "switch" for a flag without a value."""
    found = {}
    for parameter in main.get_command(click.Context(main), name).params:
        default = parameter.default if isinstance(parameter.default, int | float | str) else None
        spellings = parameter.opts if isinstance(parameter, click.Option) else ["(argument)"]
        found |= dict.fromkeys(spellings, "switch" if getattr(parameter, "is_flag", False) else default)
    return found


def json_keys(line):
    def keys(value, path):
        if isinstance(value, dict):
            return {path}.union(*(keys(item, f"{path}.{key}") for key, item in value.items()))
        return {path}.union(*(keys(item, f"{path}[]") for item in value)) if isinstance(value, list) else {path}

    words = [str(HERE.parents[1] / word) if "/" in word else word for word in shlex.split(line)]
    run = CliRunner().invoke(main, [*words, "--json"])
    assert run.exit_code == 0, (run.output, run.exception)
    return sorted(keys(json.loads(run.stdout), "") - {"", ".warnings[]"})


def test_the_names_and_their_bases():
    assert set(RELEASED["names"]) <= set(fg.__all__)
    for name, bases in RELEASED["names"].items():
        assert set(bases) <= {base.__name__ for base in getattr(getattr(fg, name), "__mro__", ())}, name


@pytest.mark.parametrize("name", RELEASED.get("members", ()))
def test_the_members(name):
    assert set(RELEASED["members"][name]) <= set(dir(objects()[name]))


@pytest.mark.parametrize("name", RELEASED.get("arguments", ()))
def test_the_arguments_keep_their_places_and_defaults(name):
    then, now = RELEASED["arguments"][name], arguments(function_named(name))
    now = ["k=6" if word == "k=None" else word for word in now]  # The next test holds None to mean 6.
    for word in then:
        assert word in now or any(other.startswith(f"{word}=") for other in now), word
    names_then, names_now = ([word.partition("=")[0] for word in words] for words in (then, now))
    assert names_now[: then.index("*")] == names_then[: then.index("*")]
    assert [word for word in now if "=" not in word and word not in then] == []


def test_the_options_that_are_passed_on(tmp_path):
    steering = {"method": "projected-gradient", "tol": 1e-3, "step": "armijo", "projection": "cholesky", "seed": 1}
    steering |= {"maxiter": 1, "callback": lambda progress: None}
    linear = steering | {"x0": None, "preconditioner": "jacobi", "verify": False}
    problem, form_problem = objects()["Problem"], objects()["FormProblem"]
    for number, solve in enumerate((problem.solve, form_problem.solve)):
        assert len(solve(**linear, checkpoint=tmp_path / f"{number}.npz").eigenvalues) == 6
    assert len(fg.eigensolve(*problem.matrices()).eigenvalues) == 6
    assert fg.gross_pitaevskii(problem, 1.0, **steering, checkpoint=tmp_path / "2.npz").iterations == 1
    state = objects()["Molecule"].solve(accuracy=1e-2, **steering, checkpoint=tmp_path / "3.npz")
    assert state.method == "projected-gradient"
    del steering["method"], steering["projection"]
    assert len(fg.refinement_study(problem, levels=1, **steering, preconditioner="exact").runs) == 3


@pytest.mark.parametrize("name", RELEASED.get("flags", ()))
def test_the_flags(name):
    now = flags(name)
    for flag, default in RELEASED["flags"][name].items():
        assert flag in now
        assert now[flag] == default or (None in (default, now[flag]) and "switch" not in (default, now[flag])), flag


@pytest.mark.parametrize("line", COMMAND_LINES)
def test_the_json_keys(line):
    assert set(RELEASED["json"][line]) <= set(json_keys(line))


def record():
    """Members are public where the manual names them."""
    root = Path(fg.__file__).parents[1]
    manual = "".join(page.read_text("utf-8") for page in root.glob("docs/*.md"))
    words = set(re.findall(r"\w+", " ".join(re.findall(r"```.*?```|`[^`]+`", manual, re.DOTALL))))
    members = {
        name: [member for member in dir(thing) if member in words and member[0] != "_" and not hasattr((), member)]
        for name, thing in objects().items()
    }
    members["Calculator"] = ["calculate", "implemented_properties", "state"]
    functions = [name for name in fg.__all__ if name in CONSTRUCTORS or inspect.isfunction(getattr(fg, name))]
    for name in set(members) & set(fg.__all__):
        functions += [f"{name}.{m}" for m in members[name] if callable(getattr(type(objects()[name]), m, None))]
    bases = {name: getattr(getattr(fg, name), "__mro__", ())[1:-1] for name in fg.__all__}
    interface = {
        "names": {name: [base.__name__ for base in some] for name, some in bases.items()},
        "members": members,
        "arguments": {name: arguments(function_named(name)) for name in sorted(functions)},
        "flags": {name: flags(name) for name in ("solve", "info", "study", "molecule")},
        "json": {line: json_keys(line) for line in COMMAND_LINES},
    }
    rows = (",\n".join(f"  {json.dumps(k)}: {json.dumps(v)}" for k, v in part.items()) for part in interface.values())
    sections = (f' "{title}": {{\n{text}\n }}' for title, text in zip(interface, rows, strict=True))
    (HERE / "interface.json").write_text("{\n" + ",\n".join(sections) + "\n}\n", "utf-8")


if __name__ == "__main__":
    record()
