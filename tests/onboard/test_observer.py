"""States that are not measured, and the observer that stands in for their sensors."""

import copy
import dataclasses
import json
import math

import numpy as np
import pytest

import offline
import onboard
import uaro
from hil.campaigns.verification import verify
from offline.steady import observer
from tests.onboard.c_export.compiled import DECIDED, Compiled
from tests.uncertain_problems import about, drifting, fly_station, station
from uaro.plan import _checksum


@pytest.fixture(scope="module")
def plan():
    return uaro.Plan.from_bytes(offline.solve(station()).to_bytes())


def test_a_station_is_proved_to_keep_within_its_walls(plan):
    assert plan.proved
    assert plan.bound <= 0.28**2
    assert offline.prove(plan).proved


@pytest.mark.parametrize("seed", [1, 2])
def test_a_proof_that_must_divide_the_constants_does_not_depend_on_the_seed(seed):
    """No one remainder of so long a loop is large enough to show which constant is to blame."""
    assert offline.solve(station(), seed=seed).proved


@pytest.mark.parametrize(("solver", "flights"), [(False, 100), (True, 4)])
def test_it_holds_at_the_corners_of_its_sets_with_no_void(plan, solver, flights):
    controller = onboard.Controller(plan, deadline_s=math.inf, solver=solver)
    rng = np.random.default_rng(0)
    for _ in range(flights):
        positions, decisions, audit = fly_station(controller, rng)
        assert (decisions[-1].void, audit.held) == (None, True)
        assert np.abs(positions).max() <= 0.65
        assert positions[-1] ** 2 <= decisions[-1].bound <= plan.bound - 0.005 * solver
        assert decisions[-1].residual.shape == audit.residuals[0].shape == (2,)


def test_a_slow_wind_beyond_its_set_voids_the_guarantee(plan):
    controller, rng = onboard.Controller(plan, solver=False), np.random.default_rng(0)
    voids = [fly_station(controller, rng, wind=6.0)[1][-1].void for _ in range(3)]
    assert all(void and "times the plan's W" in void for void in voids)


def test_the_adversary_finds_no_breach_but_that_of_a_lowered_bound(plan):
    assert verify(plan, fallback=True, effort=0.03, workers=1).holds
    lowered = dataclasses.replace(plan, bound=0.7 * plan.bound)
    verdict = verify(lowered, fallback=True, effort=0.03, workers=1)
    assert not verdict.holds
    assert verdict.worst_noise.shape == (40, 2)


def test_a_step_takes_only_the_measurement_and_predicts_only_that(plan):
    controller = onboard.Controller(plan, solver=False)
    with pytest.raises(uaro.BadInput, match="the measurement"):
        controller.step([0.0] * 4)
    first = controller.step([0.01, 0.04])
    ahead = controller.predict([0.01, 0.04], 0.0)
    assert ahead.shape == (2,) and first.void is None
    assert copy.deepcopy(controller).step(ahead).input == controller.step(ahead).input


def test_the_exported_c_has_the_observer(plan, tmp_path):
    compiled, controller = Compiled(plan, tmp_path), onboard.Controller(plan, solver=False)
    for y in np.random.default_rng(0).normal(0, 0.1, (40, 2)):
        assert compiled.step(y) == DECIDED
        assert compiled.input == pytest.approx(controller.step(y).input, abs=1e-9)


def test_a_plan_that_has_lost_its_observer_does_not_open(plan):
    document = json.loads(plan.to_bytes())
    document["content"]["model"]["lifting"]["hidden"]["gain"].pop()
    document["sha256"] = _checksum(document["content"])
    with pytest.raises(uaro.BadInput, match="damaged"):
        uaro.Plan.from_bytes(json.dumps(document).encode())


def test_an_observer_lowers_the_bound_where_the_noise_outweighs_the_gusts(monkeypatch):
    noisy = drifting(
        x0=[0.0, 0.0],
        horizon=20,
        disturbances=about([0], [0.1]),
        dynamics=lambda x, u, w: [x[0] + 0.5 * x[1], x[1] + 0.5 * (u + w)],
        cost=lambda x, u, w: x[-1][0] ** 2,
        noise=about([0, 0], [0.02, 1.0]),
    )
    observing = offline.solve(noisy)
    monkeypatch.setattr(observer, "WORTHWHILE", math.inf)
    plain = offline.solve(noisy)
    assert (bool(observing.model.lifted.layout.gain), plain.model.lifted.layout.gain) == (True, ())
    assert observing.bound < 0.7 * plain.bound


def test_states_may_be_measured_in_any_order(tmp_path):
    def problem(**changes):
        return drifting(
            x0=[1.0, 0.0],
            dynamics=lambda x, u, w: [x[0] + x[1], x[1] + u + w],
            cost=lambda x, u, w: x[-1][0] ** 2 + u[1] ** 2,
            state_names=["place", "speed"],
            **changes,
        )

    plans = offline.solve(problem()), offline.solve(problem(measured=["speed", 0]))
    plain, swapped = (onboard.Controller(plan, solver=False) for plan in plans)
    compiled, x = Compiled(plans[1], tmp_path), np.array([1.0, 0.0])
    for w in (0.3, -0.1, 0.2):
        u, decision = plain.step(x).input, swapped.step(x[::-1])
        assert (decision.void, compiled.step(x[::-1])) == (None, DECIDED)
        assert [*decision.input, *compiled.input] == pytest.approx([*u, *u], abs=1e-6)
        x = np.array([x[0] + x[1], x[1] + u[0] + w])


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"measured": []}, "at least one state"),
        ({"measured": "place"}, "must be a list"),
        ({"measured": [0, "place"]}, "a state twice"),
        ({"measured": ["plase"]}, "Did you mean 'place'"),
        ({"measured": [2]}, "an index from 0 to 1"),
        ({"measured": [True]}, "an index from 0 to 1"),
        ({"measured": [0], "noise": about([0, 0], [1, 1])}, "noise has 2 entries, and measured 1"),
        (
            {"measured": [1], "vehicle": uaro.Vehicle(["forward_speed"], ["tilt"], [0.1])},
            "the measured states must come first",
        ),
    ],
)
def test_a_wrong_list_of_measured_states_is_refused(changes, message):
    with pytest.raises(uaro.BadInput, match=message):
        drifting(x0=[0, 0], cost=lambda x, u, w: x[1][0], state_names=["place", "speed"], **changes)
