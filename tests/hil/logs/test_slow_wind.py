"""A multirotor with a slow wind in its sets: stated by a user, flown, reported and identified."""

import json

import numpy as np
import pytest

import uaro
from hil.identification import slow_wind, smoothing
from hil.identification.tracks import INTERVALS
from onboard.flight_log import load_flight
from tests.onboard.flight.flights import flown
from uaro.cli import main
from uaro.modelling.evaluation import Evaluator
from uaro.models import missions

SETTINGS = {"horizon": 5, "c": 1.5, "slow_wind": (0.6, 0.0), "final_speed": 2.0, "final_lean": 0.2}


def test_a_slow_wind_is_off_by_default_and_lags_behind_its_disturbance():
    assert missions.load("gate-dash").model.nx == 9
    model = missions.load("gate-dash", ["slow_wind=[2, 1]", "slow_wind_s=4", "drag=0"]).model
    assert (model.nx, model.ny) == (12, 9)
    assert model.start.upper[9:].tolist() == model.disturbances.upper[3:].tolist() == [2, 2, 1]
    (after,) = Evaluator(model).roots(0, model.x0, [0, 0, 9.81], [0, 0, 0, 2, 0, 0])
    risen = 2 * (1 - np.exp(-0.25 / 4))
    assert after[[3, 9]] == pytest.approx([2 * 0.25 - 4 * risen, risen], abs=1e-8)
    with pytest.raises(uaro.BadInput, match="shorter than a step"):
        missions.load("gate-dash", ["slow_wind=1", "slow_wind_s=0.1"])


def test_a_user_states_a_cost_and_constraints_on_the_multirotor():
    model = (
        uaro.Multirotor(horizon=6)
        .manoeuvre(
            lambda x, u, w: -x[-1][0],
            lambda x, u, w: [x[-1][2] - 1],
            path_constraints=lambda x, u: {"ceiling": x[2] - 2, "slow": x[3] - 3},
        )
        .model
    )
    groups = {item.group for item in model.constraints}
    assert groups == {"final_speed", "final_lean", "room to stop", "constraints", "ceiling", "slow"}
    assert uaro.Multirotor().manoeuvre(lambda x, u, w: -x[-1][0]).model.vehicle is not None
    with pytest.raises(uaro.BadInput, match="Rename yours"):
        uaro.Multirotor().manoeuvre(lambda x, u, w: 0, lambda x, u, w: {"final_lean": x[1][6]})


def test_it_is_flown_reported_replayed_and_identified(plan_file, tmp_path, capsys, monkeypatch):
    plan = uaro.Plan.load(plan_file("shaft-climb", **SETTINGS))
    words = "--autopilot=px4", "--disturbance=corners", "--set=slow_wind=[0.6,0]"
    done = flown(plan, tmp_path, "shaft-climb", *words, take_off_m=3).flight
    assert (done.outcome, done.guarantee_held) == ("completed", True)
    flight = load_flight(done.log)
    assert np.isfinite(flight.states[:, :9]).all() and np.isnan(flight.states[:, 9:]).all()
    monkeypatch.setattr("signal.signal", lambda *_: None)

    def answer(*words):
        assert main([*map(str, words), "--json"]) == 0
        return json.loads(capsys.readouterr().out)

    told = answer("report", done.log, "-o", tmp_path / "page.html", "--mcap")
    assert told["verdict"].startswith("The guarantee held")
    assert answer("replay", done.log)["differing_steps"] == []
    assert {"slow_wind", "slow_wind_s"} <= answer("identify", done.log)["parameters"].keys()


@pytest.mark.parametrize("lasting", [0.0, 0.5])
def test_gusts_that_last_are_told_from_those_that_do_not(lasting):
    rng, step = np.random.default_rng(0), smoothing._Step.of(0.4, 0.25 / INTERVALS)
    kept, misses = np.exp(-0.25 / 3), []
    for _ in range(40):
        slow = [lasting * rng.normal()]
        while len(slow) < 16:
            slow.append(kept * slow[-1] + lasting * np.sqrt(1 - kept**2) * rng.normal())
        gusts = slow + rng.uniform(-0.3, 0.3, 16)
        misses.append(step.effects(16)[1] @ gusts + rng.uniform(-0.01, 0.01, 34))
    _, quick, *_, slow, lag_s = smoothing._smooth(misses, step, 0.01, slow=False)
    if lasting:
        assert (quick < 0.9, 1 < slow < 3, lag_s) == (True, True, pytest.approx(3, rel=0.4))
    else:
        assert (quick, slow) == (pytest.approx(0.3, abs=0.06), 0)


def test_a_steady_wind_is_all_slow_and_one_that_alternates_is_all_quick():
    steady, turning = np.full(12, 1.5), 0.4 * (-1.0) ** np.arange(12)
    assert slow_wind.split([steady], 0.25, 5.0, 0.1) == pytest.approx((0.1, 1.4))
    assert slow_wind.split([turning], 0.25, 5.0, 0.1) == pytest.approx((0.4, 0.0))
