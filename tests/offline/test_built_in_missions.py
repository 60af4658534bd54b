"""Guaranteed heights against the best known, from IPOPT multistart on full scenario trees."""

import json

import pytest

import offline
import uaro
from hil.campaigns.verification import verify
from uaro.models import PlanarQuadrotor

EXPLICIT = "explicit-midpoint"


@pytest.mark.parametrize(
    ("parameters", "method", "height"),
    [
        ({}, "uaro", 51.447),
        ({"c": 0.1}, "uaro", 17.772),
        ({"w_max": 1e-4}, "uaro", 52.647),
        ({"w_max": 1e-4}, "ro", 30.666),
        ({"c": 0.1, "w_max": 1e-4}, "uaro", 52.596),
        pytest.param({"scheme": EXPLICIT}, "uaro", 41.019, marks=pytest.mark.long),
        ({"scheme": EXPLICIT}, "ro", 5.094),
        ({"scheme": "rk4"}, "uaro", 49.556),
    ],
)
def test_the_quadrotor_reaches_the_best_known_height(plan_file, parameters, method, height):
    if method == "uaro":
        plan = uaro.Plan.load(plan_file("planar-quadrotor", **parameters))
    else:
        plan = offline.solve(PlanarQuadrotor(**parameters).problem(), method, workers=1)
    assert -plan.bound >= 0.997 * height
    assert verify(plan, effort=0.1, workers=1).holds


@pytest.mark.long
def test_a_plan_is_found_where_every_optimum_leans_on_the_corners():
    """Between the corners, the best trees spin out of the corridor, and are slow to mend."""
    plan = offline.solve(PlanarQuadrotor(scheme=EXPLICIT, c=0.1).problem(), workers=1)
    assert -plan.bound >= 5.15
    assert verify(plan, effort=0.1, workers=1).holds


@pytest.mark.long
def test_the_optimistic_bound_counts_an_optimum_that_only_a_smooth_start_reaches():
    """The free starts get no lower than −8.96."""
    problem = PlanarQuadrotor(scheme=EXPLICIT, w_max=0.007, horizon=4).problem()
    assert offline.solve(problem, workers=1).optimistic_bound < -9.8


@pytest.mark.parametrize(("parameters", "method"), [({"w_max": 0.01}, "uaro"), ({}, "ro")])
def test_no_plan_is_found_where_none_is_known(parameters, method):
    with pytest.raises(uaro.Infeasible, match=r"r [≤≥] -?1 at step"):
        offline.solve(PlanarQuadrotor(**parameters).problem(), method, workers=1)


def test_the_command_plans_the_first_scenario(uaro_command, tmp_path):
    done = uaro_command("plan", "planar-quadrotor", "-o", tmp_path / "a.plan", "--json")
    answer = json.loads(done.stdout)
    assert (done.returncode, answer["feasible"], answer["branching_steps"]) == (0, True, 4)
    assert answer["bound"] <= -51.44
    assert answer["first_input"] == pytest.approx([2, 2], abs=1e-3)
    assert uaro.Plan.load(tmp_path / "a.plan").bound == answer["bound"]


def test_the_command_writes_nothing_when_it_finds_no_plan(uaro_command, tmp_path):
    settings = ["--set", "horizon=2", "--set", "w_max=0.01", "--set", "c=0.01"]
    done = uaro_command("plan", "planar-quadrotor", *settings, "-o", tmp_path / "a.plan", "--json")
    answer = json.loads(done.stdout)
    assert (done.returncode, answer["feasible"], answer["bound"]) == (1, False, None)
    assert answer["violation"] > 0
    assert not list(tmp_path.iterdir())
