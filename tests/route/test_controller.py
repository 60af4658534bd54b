"""A route's controller, on a plant that shares no code with it."""

import copy
import math
import pickle

import numpy as np
import pytest
import shapely

import onboard
import uaro
from onboard.route.leg_solver import STEPS, LegSolver
from tests.route.plant import fly


@pytest.fixture
def controller(plan):
    return onboard.Controller(plan, deadline_s=math.inf)


def from_pillar_m(places):
    return np.hypot(*(places[:, :2] - [5, 1.5]).T).min() - 0.4


def toward_pillar(size):
    return lambda place: np.array([0, size * (2.5 < place[0] < 6), 0])


@pytest.mark.parametrize("flights", [50, pytest.param(200, marks=pytest.mark.long)])
def test_flights_at_the_edges_of_the_sets_break_nothing_and_void_nothing(plan, controller, flights):
    promise, waypoints = plan.route.promise, np.array(plan.parameters["waypoints"])
    line, furthest_m = shapely.LineString(waypoints[:, :2]), 0.0
    for seed in range(flights):
        flown = fly(controller, seed, late=range(0, 999, 3) if seed % 5 == 0 else ())
        places, thrusts = flown.places, flown.inputs + np.array([0, 0, 9.81])
        assert all(decision.proved and not decision.void for decision in flown.decisions)
        furthest_m = max(furthest_m, shapely.distance(line, shapely.points(places[:, :2])).max())
        level_leg = places[places[:, 0] < 9 - promise.corridor_m, 2]
        assert abs(level_leg - 3).max() <= promise.height_corridor_m
        assert min(from_pillar_m(places), 12.5 - places[:, 0].max()) >= promise.clearance_m >= 1
        assert np.hypot(*(places[:, None, :2] - waypoints[:, :2]).T).min(axis=1).max() <= plan.bound
        sizes = np.linalg.norm(thrusts, axis=1)
        assert np.arccos(thrusts[:, 2] / sizes).max() <= promise.lean_rad <= 0.79
        assert 4 <= promise.least_thrust <= sizes.min() <= sizes.max() <= promise.most_thrust <= 16
        assert flown.final_speed <= promise.final_speed_m_s
        assert seed % 20 or controller.audit(flown.measured, flown.inputs).held
    assert promise.corridor_m / 2 < furthest_m <= promise.corridor_m <= 1.2


def test_acados_solves_a_horizon_that_shrinks_to_the_end_of_each_leg(controller, monkeypatch):
    solve, horizons = LegSolver.solve, []

    def watched(self, question, deadline_s):
        horizons.append(len(question.aims))
        return solve(self, question, deadline_s)

    monkeypatch.setattr(LegSolver, "solve", watched)
    assert {decision.source for decision in fly(controller, 0).decisions} == {"solver"}
    assert horizons[-2 * (STEPS - 3) :] == 2 * list(range(STEPS, 3, -1))


def test_its_moves_bring_the_vehicle_nearer_to_the_plan(plan, controller):
    def off_m(controller):
        return np.linalg.norm(fly(controller, 2).places[::5] - plan.route.places, axis=1).mean()

    assert off_m(controller) < off_m(onboard.Controller(plan, solver=False)) - 1e-3


@pytest.mark.parametrize("answer", [50.0, None])
def test_an_answer_that_leaves_the_proofs_room_is_not_adopted(
    plan, controller, monkeypatch, answer
):
    def wild(self, question, deadline_s):
        return answer and answer * np.cos(np.arange(question.aims.size)).reshape(-1, 3)

    alone = fly(onboard.Controller(plan, solver=False), 1).inputs
    monkeypatch.setattr(LegSolver, "solve", wild)
    assert fly(controller, 1).inputs == pytest.approx(alone, abs=1e-12)


def test_after_a_gust_beyond_the_sets_it_still_steers_clear(plan, controller):
    flown = fly(controller, 0, toward_pillar(7))
    alone = fly(onboard.Controller(plan, solver=False), 0, toward_pillar(7))
    assert from_pillar_m(alone.places) + 0.3 < from_pillar_m(flown.places)
    assert from_pillar_m(flown.places) > 0.8
    last = flown.decisions[-1]
    assert "3 m along the route, the level push of the air" in last.void and not last.proved
    (stretch,) = (item.facts(plan.route) for item in controller.stretches)
    assert 1.5 < stretch["from_m"] < 3.2 and stretch["to_m"] > 6
    assert not controller.audit(flown.measured, flown.inputs).held


def test_a_push_that_grows_too_slowly_to_show_is_caught_where_it_matters(plan, controller):
    flown = fly(controller, 0, lambda place: np.array([0, 0.8 * max(place[0], 0), 0]))
    assert flown.decisions[-1].void


def test_a_position_that_jumps_voids_the_rest_of_the_route(plan, controller):
    flown = fly(controller, 0, error=lambda k: np.array([0, 0.25 * (k >= 20), 0]))
    assert flown.decisions[19].void is None
    assert "that its speed does not explain" in flown.decisions[20].void
    assert controller.stretches[0].last == plan.route.steps


def test_a_start_away_from_the_first_waypoint_or_in_too_much_wind_is_void(controller):
    assert controller.start_excess([0, 0, 3, 0, 0, 0]) is None
    assert "0.50 m from the first waypoint" in controller.step([0.3, 0.4, 3, 0, 0, 0]).void
    controller.reset(wind=[3.001, 0])
    assert "pushes by 3.001 m/s², and the plan allows 3" in controller.step([0, 0, 3, 0, 0, 0]).void


def test_a_wild_measurement_still_gets_an_input_within_the_limits(controller):
    for k in range(30):
        thrust = controller.step(np.full(6, 1e300 * (-1) ** k)).input + np.array([0, 0, 9.81])
        assert 4 - 1e-9 <= np.linalg.norm(thrust) <= 16 + 1e-9
        assert math.atan2(math.hypot(*thrust[:2]), thrust[2]) <= 0.79 + 1e-9
    with pytest.raises(uaro.BadInput, match="6"):
        controller.step([0, 0, 3])


def test_a_copy_and_a_twin_go_on_by_themselves(controller):
    measured = fly(controller, 0).measured
    controller.reset()
    for y in measured[:30]:
        controller.step(y)
    others = copy.copy(controller), pickle.loads(pickle.dumps(controller))
    controller.fallen_back(measured[30] + 5)
    first, *rest = ([item.step(y) for y in measured[30:40]] for item in (controller, *others))
    assert first[-1].void is None
    assert all(np.array_equal(other[-1].input, first[-1].input) for other in rest)
