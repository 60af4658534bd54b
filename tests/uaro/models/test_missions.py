import dataclasses
import re
import sys
from pathlib import Path

import pytest

import uaro
from uaro.models import MODELS, missions

NARROW = 'model = "planar-quadrotor"\n\n[parameters]\nc = 0.5\nx0 = [0.2, 0, 0, 0, 0, 0]\n'
INTEGRATOR = """\
import uaro

def build(horizon=2, gust=0.5):
    return uaro.Problem(
        [0.0], horizon, uaro.Box([-1], [1]), uaro.Box([-gust], [gust]),
        lambda x, u, w: x + u + w,
        lambda x, u, w: x[-1] ** 2,
    )

problem = build(3)
if __name__ == "__main__":
    raise RuntimeError("only for a script")
"""


@pytest.fixture
def write(tmp_path):
    def write(name, text, encoding="utf-8"):
        (tmp_path / name).write_bytes(text.encode(encoding))
        return str(tmp_path / name)

    return write


def test_settings_reach_the_problem_and_the_last_one_wins():
    mission = missions.load(
        "Planar_Quadrotor", ["w_max=1", "horizon=3", "scheme=rk4", "W-MAX = .002"]
    )
    assert mission.name == "planar-quadrotor"
    assert mission.problem.model.horizon == 3
    assert mission.problem.model.disturbances == uaro.Box([-0.002], [0.002])
    assert (mission.parameters["scheme"], mission.parameters["c"]) == ("rk4", 1.0)


def test_a_setting_overrides_the_file_and_none_lifts_a_limit(write):
    path = write("m.toml", 'model = "corridor-climb"\n[parameters]\nc = 2\nspeed_max = 1')
    found = missions.load(path, ["c=3", "speed_max=none", "between_samples=True"]).parameters
    assert (found["c"], found["speed_max"], found["between_samples"]) == (3.0, None, True)


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        (NARROW, "utf-8"),
        ("version = 1\n" + NARROW, "utf-8-sig"),
        (NARROW.replace("\n", "\r\n"), "utf-16"),
        (NARROW.upper(), "utf-16-be"),
        ("# Höhe über Grund\n" + NARROW, "cp1252"),
        ("# 高さの制限\n" + NARROW, "shift_jis"),
    ],
)
def test_a_toml_mission_reads_the_same_however_it_was_saved(write, text, encoding):
    model = missions.load(write("m.TOML", text, encoding)).problem.model
    assert model.x0.tolist() == [0.2, 0, 0, 0, 0, 0]
    assert model.state_limits()[1][1, 0] == 0.5


@pytest.mark.parametrize(
    ("name", "settings"),
    [("planar-quadrotor", ["w_max=1e-7"]), ("corridor-climb", ["wind=[0.1, 0.3]", "climb_max=2"])],
)
def test_written_parameters_read_back(write, name, settings):
    mission = missions.load(name, settings)
    again = missions.load(write("m.toml", missions.to_toml(name, mission.parameters)))
    assert again.parameters == mission.parameters
    assert again.problem.model == mission.problem.model


@pytest.mark.parametrize(
    ("setting", "message"),
    [
        ("horizn=3", "Did you mean 'horizon'"),
        ("c", "not KEY=VALUE"),
        ("c=", "not KEY=VALUE"),
        ("c=1\nstep=2", "not KEY=VALUE"),
        ("c=nan", "c must be a finite number"),
        ("c=true", "c must be a finite number"),
        ("c=0,5", "c must be a finite number"),
        ("c=1" + "0" * 400, "c must be a finite number"),
        ("c=-1", "c must be"),
        ("horizon=2.5", "horizon must be a whole number"),
        ("horizon=1000000", "horizon .* limit is 200"),
        ("x0=[0, 0]", "x0 has 2 numbers"),
        ("x0=[[0, 0, 0], [0, 0, 0]]", "x0 must be a list"),
        ("x0=[nan, 0, 0, 0, 0, 0]", "x0 must be a list of finite"),
        ("x0=" + "[" * 5000, "nested too deeply"),
        ("scheme=rk5", "Did you mean 'rk4'"),
    ],
    ids=lambda text: text[:20],
)
def test_a_bad_setting_names_its_field(setting, message):
    with pytest.raises(uaro.BadInput, match=message):
        missions.load("planar-quadrotor", [setting])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "no model is named"),
        ('model = "corridor"', "Did you mean 'corridor-climb'"),
        (NARROW.replace("parameters", "params"), "Did you mean 'parameters'"),
        (NARROW + "wmax = 1", "Did you mean 'w_max'"),
        (NARROW + "C = 1", "'c' is given twice"),
        (NARROW + "step = 0,5", "line 6.*step = 0,5"),
        ("c = 1\n" + NARROW, r"Move it below .*\[parameters\]"),
        ('model = "planar-quadrotor"\nparameters = 3', "must be a table"),
        ("version = 2\nfleet = 1\n" + NARROW, "upgrade uaro"),
        ("#" * 1_000_001, "limit"),
    ],
    ids=lambda text: text[-20:],
)
def test_a_bad_file_is_named_with_its_fault(write, text, message):
    with pytest.raises(uaro.BadInput, match=f"m.toml.*{message}"):
        missions.load(write("m.toml", text))


@pytest.mark.parametrize(
    ("mission", "message"),
    [
        ("quadrotor", "Did you mean 'planar-quadrotor'"),
        ("", "unknown mission"),
        ("absent.toml", "cannot read the mission absent.toml"),
        ("absent.py:name", "cannot read the mission absent.py"),
    ],
)
def test_an_unknown_mission_says_what_to_try(mission, message):
    with pytest.raises(uaro.BadInput, match=message):
        missions.load(mission)


def test_a_python_mission_is_a_problem_or_a_function_with_parameters(write):
    path = write("sum.py", INTEGRATOR, "utf-8-sig")
    assert missions.load(path).problem.model.horizon == 3
    mission = missions.load(f"{path}:build", ["gust=2"])
    assert (mission.name, mission.parameters) == ("sum.py", {"horizon": 2, "gust": 2.0})
    assert mission.problem.model.disturbances == uaro.Box([-2], [2])


def test_a_mission_saved_as_windows_1252_plans(write, uaro_command, tmp_path):
    text = 'model = "planar-quadrotor"\r\n[parameters]\r\nhorizon = 1  # für die Halle\r\n'
    done = uaro_command("plan", write("m.toml", text, "cp1252"), "-o", tmp_path / "m.plan")
    assert done.returncode == 0 and "Warning" not in done.stderr
    assert uaro.Plan.load(tmp_path / "m.plan").model.horizon == 1


@pytest.mark.parametrize(
    ("first_line", "encoding", "name", "warns"),
    [("", "cp1252", "Höhe", True), ("# coding: cp1251\n", "cp1251", "высота", False)],
)
def test_a_code_page_is_declared_or_guessed_aloud(write, caplog, first_line, encoding, name, warns):
    text = first_line + INTEGRATOR.replace("gust=0.5", f"gust=0.5, name='{name}'")
    assert missions.load(write("m.py", text, encoding) + ":build").parameters["name"] == name
    assert ("line 3" in caplog.text and "Windows-1252" in caplog.text) == warns


def test_a_binary_file_is_no_mission(write):
    with pytest.raises(uaro.BadInput, match="damaged or not a mission"):
        missions.load(write("m.toml", "PK\x03\x04\0\0\xe9\xff", "latin-1"))


def test_a_python_mission_imports_its_neighbours_and_may_define_dataclasses(write, monkeypatch):
    monkeypatch.setattr(sys, "path", list(sys.path))
    before = list(sys.path)
    write("mission_neighbour.py", INTEGRATOR)
    path = write(
        "m.py",
        "from __future__ import annotations\nimport dataclasses, mission_neighbour\n"
        "@dataclasses.dataclass\nclass Size:\n    steps: int = 4\n"
        "problem = mission_neighbour.build(Size().steps)\n",
    )
    assert missions.load(path).problem.model.horizon == 4
    assert sys.path == before


@pytest.mark.parametrize(
    ("text", "name", "settings", "message"),
    [
        (INTEGRATOR, ":biuld", [], "Did you mean 'build'"),
        (INTEGRATOR, ":uaro", [], "must be a uaro.Problem"),
        (INTEGRATOR, "", ["gust=1"], "no parameters to --set"),
        (INTEGRATOR, ":build", ["gusts=1"], "Did you mean 'gust'"),
        (INTEGRATOR, ":build", ["gust=high"], "gust must be a finite number"),
        (INTEGRATOR, ":build", ["gust=-1"], "line 5: the Box is empty"),
        (INTEGRATOR.replace("horizon=2", "horizon"), ":build", [], "--set horizon=VALUE"),
        (INTEGRATOR.replace("x + u + w", "x + v"), "", [], "line 6: dynamics .*NameError"),
        (INTEGRATOR.replace("x + u + w", "[x, u]"), "", [], "dynamics returns 2 values"),
        ("\nproblem = (", "", [], "m.py, line 2"),
        ("import absent_module", "", [], "line 1: ModuleNotFoundError"),
        ("raise SystemExit(0)", "", [], "exits when it is loaded"),
    ],
    ids=lambda value: str(value)[-20:],
)
def test_a_mistake_in_a_python_mission_is_one_line(write, text, name, settings, message):
    with pytest.raises(uaro.BadInput, match=message):
        missions.load(write("m.py", text) + name, settings)


@pytest.mark.parametrize("name", MODELS)
def test_the_manual_lists_every_parameter(name):
    page = (Path(__file__).parents[3] / "docs/reference/missions.md").read_text()
    section = next(part for part in page.split("\n## ") if f"# {name}\n" in f"# {part}")
    shared, *own = section.split("\n### ")  # Two missions share a section, each with a part in it.
    rows = shared + "".join(part for part in own if part.startswith(name))
    names = re.findall(r"^\| (`\w+`(?:, `\w+`)*) \|", rows, re.MULTILINE)
    listed = re.findall(r"\w+", " ".join(names))
    assert sorted(listed) == sorted(field.name for field in dataclasses.fields(MODELS[name]))
