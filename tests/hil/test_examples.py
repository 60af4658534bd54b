"""The examples, run as the tutorial runs them."""

import json
import re
from pathlib import Path

import pytest
from scipy.integrate import solve_ivp

ROOT = Path(__file__).parents[2]
REACTOR, FERRY = ROOT / "examples/batch_reactor.py", ROOT / "examples/ferry.py"
TANK = ROOT / "examples/heated_tank.py"


def blocks():
    return re.findall(
        r"```python\n(.*?)```", (ROOT / "docs/guides/state-a-problem.md").read_text(), re.DOTALL
    )


@pytest.fixture
def answer(uaro_command):
    return lambda *words: json.loads(uaro_command(*words, "--json").stdout)


def test_the_tutorial_shows_the_example_as_it_is():
    for block in blocks()[:-1]:
        assert block in REACTOR.read_text()


def test_the_reactors_plan_beats_ro_and_holds_on_a_finely_integrated_plant(
    answer, tmp_path, monkeypatch
):
    monkeypatch.chdir(tmp_path)
    bound = answer("plan", REACTOR, "-o", "reactor.uaro")["bound"]
    assert bound == pytest.approx(-0.72299, rel=0.005)
    assert bound < answer("plan", REACTOR, "--method", "ro")["bound"] - 0.03
    assert answer("verify", "reactor.uaro", "--effort", 0.2)["holds"]

    example = {}
    exec(REACTOR.read_text(), example)

    def run_one_step(x, jacket):
        def slope(time_s, state):
            return example["reactor"](state.tolist(), [float(jacket)], [-0.3])

        return solve_ivp(slope, (0, 720), x, rtol=1e-9, atol=1e-9).y[:, -1]

    scope = {"run_one_step": run_one_step}
    exec(blocks()[-1], scope)
    assert -scope["x"][1] <= bound + 1e-3
    assert scope["decision"].void is None


def test_the_ferry_reaches_its_jetty_only_by_correcting_its_course(answer, tmp_path):
    assert not answer("plan", FERRY, "--method", "ro")["feasible"]
    assert answer("plan", FERRY, "--budget", 5, "-o", tmp_path / "ferry.uaro")["feasible"]
    assert answer("verify", tmp_path / "ferry.uaro", "--effort", 0.2)["holds"]


def test_the_tank_is_warmed_by_its_one_thermometer_with_a_proof(answer, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    planned = answer("plan", TANK, "-o", "tank.uaro")
    assert (planned["proved"], planned["bound"]) == (True, pytest.approx(2.692, rel=0.005))
    example, page = {}, (ROOT / "docs/reference/observer.md").read_text()
    exec(TANK.read_text(), example)
    *stated, loop = re.findall(r"```python\n(.*?)```", page, re.DOTALL)
    assert all(block in TANK.read_text() for block in stated)
    states = [[19.0, 30.0]]

    def heat_for_a_minute(heater):
        def slope(time_s, state):
            return example["tank"](state, heater, [0.6], [0.27])

        states.append(solve_ivp(slope, (0, 60), states[-1], rtol=1e-9, atol=1e-9).y[:, -1])

    scope = {"heat_for_a_minute": heat_for_a_minute, "thermometer": lambda: states[-1][0] + 0.1}
    exec(loop, scope)
    assert scope["decision"].void is None
    assert states[-1][0] >= 50 and max(wall for _, wall in states) <= 75
