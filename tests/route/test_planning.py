"""Routes that are planned, shifted, slowed or refused."""

import json
import re

import numpy as np
import pytest

import offline
import uaro
from benchmarks import routes
from hil.campaigns.route_loop import RouteLoop, attacked_run
from tests.route.examples import QUICK, at, qgc_plan
from uaro.models import missions
from uaro.route.axis import V

LINE = [[0, 0, 5], [20, 0, 5]]
WALL = [[9, -9], [11, -9], [11, 9], [9, 9]]


def planned(**parameters):
    plan = offline.solve(uaro.Route(**({"waypoints": LINE} | QUICK | parameters)))
    loop = RouteLoop(plan)
    assert plan.proved and all(attacked_run(0, loop, number)[0].held for number in range(3))
    return plan.route


@pytest.mark.parametrize(
    "row",
    [routes.ROWS[0], *(pytest.param(row, marks=pytest.mark.long) for row in routes.ROWS[1:])],
    ids=lambda row: str(row[:3]),
)
def test_the_square_is_flown_in_its_published_time_and_corridor(row):
    tube = offline.solve(routes.square(row)).route
    assert tube.steps * tube.step_s <= 1.15 * row.seconds
    assert tube.promise.corridor_m <= 1.15 * row.corridor_m
    assert tube.promise.height_corridor_m <= 1.15 * row.height_corridor_m


def test_it_weaves_between_obstacles():
    masts = [{"centre": [n, e], "radius": 0.5} for n, e in ((5, 0.5), (10, -0.5), (15, 0.5))]
    places = planned(corridor=2.5, clearance=0.5, obstacles=masts).places
    assert np.sign(np.interp([5, 10, 15], *places[:, :2].T)).tolist() == [-1, 1, -1]


def test_it_climbs_over_an_obstacle_that_has_a_top():
    tube = planned(corridor=1, height_corridor=3.5, obstacles=[{"polygon": WALL, "top": 5}])
    assert np.interp(10, *tube.places[:, ::2].T) > 6.4


def test_a_waypoint_near_a_fence_is_passed_on_its_inner_side():
    fence = {"polygon": [[-5, -5], [21, -5], [21, 15], [-5, 15]]}
    tube = planned(waypoints=[*LINE, [20, 10, 5]], corridor=1.6, fences=[fence])
    assert 19 < tube.places[:, 0].max() < 19.7


def test_it_slows_for_a_corner_but_not_for_a_slight_bend():
    tube = planned(waypoints=[*LINE, [40, 1, 5], [40, 20, 5]], speed=3)
    speeds = np.linalg.norm(tube.states[:, V], axis=1)
    assert speeds[tube.passes[1]] > 2.9 and speeds[tube.passes[2]] < 0.6 and speeds.max() < 3.001


def test_the_tilt_limits_the_speed():
    fast, slow = (
        planned(waypoints=[[0, 0, 5], [150, 0, 5]], speed=20, tilt_max=t) for t in (0.8, 0.6)
    )
    assert slow.states[:, V].max() < 0.7 * fast.states[:, V].max() < 10


def test_it_climbs_on_the_spot_and_bears_a_repeated_waypoint():
    tube = planned(waypoints=[[0, 0, 2], [0, 0, 12], [0, 0, 12], [4, 0, 12]], climb_speed=1)
    assert tube.states[:, V, 2].max() == pytest.approx(1, abs=0.01)


@pytest.mark.parametrize(
    ("parameters", "named"),
    [
        ({"corridor": 0.1}, "corridor of 0.1 m"),
        ({"height_corridor": 0.1}, "height_corridor of 0.1 m"),
        ({"tilt_max": 0.2}, "tilt_max"),
        (
            {"corridor": 1, "obstacles": [{"centre": [10, 0.2], "radius": 0.3, "name": "mast"}]},
            r"leg 1 \(waypoint 1 to waypoint 2\) cannot stay 1 m clear of obstacle 1 \(mast\)",
        ),
    ],
    ids=["corridor", "height", "tilt", "obstacle"],
)
def test_a_refusal_names_the_cause_and_a_remedy_that_works(parameters, named):
    with pytest.raises(uaro.Infeasible, match=named) as refusal:
        planned(**parameters)
    name, value = re.search(r"Set (\w+) = (\d+(?:\.\d+)?)", str(refusal.value)).groups()
    planned(**parameters | {name: float(value)})


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ([], "no waypoints"),
        (["waypoints=[[0,0,5]]"], "2 to 10,000 waypoints"),
        (["waypoints=[[0,0],[1,1]]"], "waypoint 1 needs three numbers"),
        (["waypoints=[[0,0,5],[60000,0,5]]"], "the limit is 50 km"),
        (["waypoints=[[0,0,5],[9000,0,5]]", "speed=1"], "150 minutes, and the limit is 120"),
        ([f"waypoints={LINE}", "air=stormy"], "air must be one of gusty"),
        ([f"waypoints={LINE}", "tilt_max=45"], "radians"),
        ([f"waypoints={LINE}", "obstacles=[{centre=[1,2]}]"], "obstacle 1: write it as"),
        (
            [f"waypoints={LINE}", "obstacles=[{polygon=[[0,0],[1,1],[0,1],[1,0]]}]"],
            "crosses itself",
        ),
    ],
)
def test_a_mistake_is_refused_before_any_planning(settings, message):
    with pytest.raises(uaro.BadInput, match=message):
        missions.load("route", settings)


def test_the_command_takes_a_stations_file_and_draws_it(tmp_path, uaro_command):
    (tmp_path / "route.txt").write_text(
        qgc_plan([at(0, 0, 5, 22), at(20, 0, 5, first=(3, 0, 0, None))])
    )
    mission = tmp_path / "mission.toml"
    mission.write_text(missions.to_toml("route", QUICK | {"file": "route.txt"}))
    words = "plan", mission, "-o", tmp_path / "a.uaro", "--plot", tmp_path / "a.svg", "--json"
    said = json.loads(uaro_command(*words).stdout)
    assert (said["proved"], said["clearance_m"], said["step_s"]) == (True, None, 0.2)
    assert said["length_m"] == pytest.approx(20) and said["waypoints"][-1] == pytest.approx(
        [20, 0, 5], abs=1e-6
    )
    assert said["duration_s"] == pytest.approx(said["steps"] * 0.2)
    assert 0.2 < said["corridor_m"] < 1 and 0.2 < said["height_corridor_m"] < 1
    speeds = np.linalg.norm(uaro.Plan.load(tmp_path / "a.uaro").route.states[:, V], axis=1)
    assert (speeds[-15:] < 0.01).all()  # The hold of 3 s.
    assert "proved corridor" in (tmp_path / "a.svg").read_text()
