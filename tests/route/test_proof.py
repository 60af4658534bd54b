"""The enclosure against sums that are worked out at single vehicles, and the plan's own checks."""

import dataclasses
import json

import numpy as np
import pytest
import shapely
from scipy.linalg import expm

import offline
import uaro
from hil import route_judge
from offline.route.enclosure import Enclosure
from tests.route.examples import narrowed
from uaro.route.axis import P
from uaro.route.course import Zone
from uaro.route.geometry import Hazards, deviations


def exact(loop, lag_s, drag, scale, states, inputs):
    """By step, the most that the position and the input can be above their nominal values."""
    axis, steps = loop.axis, len(inputs)
    rates, tau = np.zeros((7, 7)), axis.slow_wind_s
    rates[0, 1], rates[1, 1:6] = 1, [-drag, 1, 1, 0, 1]
    rates[2, [2, 4]], rates[3, [3, 6]] = [-1 / lag_s, scale / lag_s], [-1 / tau, 1 / tau]
    plant, widths = (
        expm(axis.step_s * rates)[:4],
        [axis.gust, axis.slow_wind, axis.noise_m, axis.noise_m_s],
    )
    # Column 0 flies the path, and the others are impulse responses.
    x, z, found = np.zeros((4, 5)), np.zeros((4, 5)), []
    x[:, 0] = z[:, 0] = states[0]
    for k in range(steps):
        pulses, own = np.eye(4, 5, 1) * np.c_[widths] * (k == 0), np.eye(5)[0]
        z = z + loop.correction @ (x[:2] + pulses[2:] - z[:2])
        u = loop.feedback @ (z - np.outer(states[k], own)) + inputs[k] * own
        found.append([x[0] - states[k, 0] * own, u])
        x, z = plant @ np.vstack([x, u, pulses[:2]]), axis.nominal[:, :5] @ np.vstack([z, u])
    found = np.array(found)
    return found[..., 0] + np.abs(found[..., 1:]).sum(axis=2).cumsum(axis=0)


@pytest.mark.parametrize("index", [0, 1])
@pytest.mark.parametrize("fine", [False, True])
def test_no_vehicle_between_the_nodes_passes_the_enclosure_and_one_comes_near(plan, index, fine):
    tube, rng = plan.route, np.random.default_rng(0)
    loop, direction = tube.loops[index][0], [1, 2][index]
    loop = dataclasses.replace(loop, move=(0, 0, 0, 0), start=(0, 0, 0, 0), told_wind=0)
    inputs = np.pad(tube.inputs[:, [direction]], ((400, 0), (0, 0)))
    states = loop.axis.flown(np.zeros(1), inputs)
    enclosure = Enclosure.fine(loop) if fine else Enclosure(loop, (5, 3, 4))
    drift = enclosure.drift(states, inputs, None)
    widths, (least, most) = (
        enclosure.widths(drift),
        np.transpose([loop.axis.lag_s, loop.axis.drag, loop.axis.scale]),
    )
    limits = np.c_[
        drift.boxes[:-1, 1, 0] + widths.measured_m - loop.axis.noise_m,
        drift.inputs[:, 1] + widths.input,
    ]
    shares = [*rng.uniform(size=(12, 3)), *np.ndindex(2, 2, 2)]
    reached = np.max(
        [exact(loop, *(least + s * (most - least)), states[..., 0], inputs[:, 0]) for s in shares],
        axis=0,
    )
    assert (reached <= limits).all()
    assert not fine or (reached.max(axis=0) > 0.95 * limits.max(axis=0)).all()


def test_an_unstable_loop_has_no_width(plan):
    loop = dataclasses.replace(plan.route.level, feedback=(1.0, 0.0, 0.0, 0.0))
    with np.errstate(all="ignore"):
        assert Enclosure(loop, (3, 2, 2)).hovering().true_m == np.inf


def test_a_plan_is_saved_whole_and_proved_again(plan):
    again = uaro.Plan.from_bytes(plan.to_bytes())
    assert again.proved and again.to_bytes() == plan.to_bytes()
    assert again.route.places[-1] == pytest.approx([10, 4, 4], abs=1e-9)
    assert again.route.states[-1, P + 1 :] == pytest.approx(0, abs=1e-9)
    proof = offline.prove(again)
    assert proof.proved and proof.proved_bound == pytest.approx(plan.bound, abs=1e-3)


EDITS = {
    "promise": lambda plan: narrowed(plan, corridor_m=plan.bound - 0.01),
    "bound": lambda plan: dataclasses.replace(plan, bound=plan.bound / 2),
    "parameter": lambda plan: dataclasses.replace(
        plan, parameters=plan.parameters | {"corridor": 0.5}
    ),
    "clearance": lambda plan: narrowed(plan, clearance_m=1.5),
}


@pytest.mark.parametrize("name", EDITS)
def test_verify_catches_a_promise_that_was_narrowed_by_hand(plan, name, tmp_path, uaro_command):
    edited = EDITS[name](plan)
    assert not edited.proved
    edited.save(path := tmp_path / "edited.uaro")
    done = uaro_command("verify", path, "--effort", 0.1, "--json")
    assert done.returncode == 1
    assert ("clearance" if name == "clearance" else "corridor") in json.loads(done.stdout)["breach"]


def test_an_edited_plan_is_neither_flown_nor_exported(plan, tmp_path, uaro_command):
    EDITS["promise"](plan).save(path := tmp_path / "edited.uaro")
    for words in (
        ["fly", "--connect", "udpin:127.0.0.1:14599"],
        ["export", "-o", tmp_path / "out"],
    ):
        done = uaro_command(*words, path)
        assert done.returncode == 2 and "changed after its proof" in done.stderr


def test_the_onboard_clearance_is_shapelys():
    notched = ((0, 0), (6, 0), (6, 6), (3, 2), (0, 6))
    zones = [Zone("a", notched, top_m=4), Zone("b", ((8, 8),), 1.5)]
    zones += [Zone("c", tuple((2 * n - 2, 2 * e - 2) for n, e in notched), keep_inside=True)]
    zones += [Zone("d", ((3, 3),), 6, keep_inside=True)]
    places = np.random.default_rng(0).uniform(-3, 11, (500, 3))
    for some in ([zone] for zone in zones), [zones]:
        for chosen in some:
            hazards = Hazards(chosen)
            assert hazards.least_m(places) == pytest.approx(
                route_judge.clearances_m(chosen, places)
            )
    found_m, normals = hazards.clearances(places)
    for axis, nudge in enumerate(1e-6 * np.eye(3)):
        slopes = (hazards.clearances(places + nudge)[0] - found_m) / 1e-6
        assert normals[..., axis] == pytest.approx(slopes, abs=1e-3)


def test_a_place_is_in_the_corridor_of_a_climbing_leg_just_if_both_deviations_are(plan):
    course, widths_m = plan.route.course, (0.6, 0.3)
    places = np.random.default_rng(0).uniform([9, -1, 2.5], [11, 5, 4.5], (2000, 3))
    offsets = places[:, None] - np.linspace(*course.places[1:], 4001)
    inside = ((np.hypot(*offsets.T[:2]) <= 0.6) & (abs(offsets.T[2]) <= 0.3)).any(axis=0)
    found = deviations(course, np.ones(len(places), int), places, widths_m)
    assert ((found <= widths_m).all(axis=1) != inside).sum() <= 1 < inside.sum()
    line = shapely.LineString(course.places[1:, :2])
    assert (found[:, 0] >= shapely.distance(line, shapely.points(places[:, :2])) - 1e-9).all()
