"""The judge, on true paths whose margins are known by hand."""

import math
import types

import numpy as np
import pytest

import uaro
from hil.judge import judge
from hil.true_path import COLUMNS, TruePath

TIME_S = np.arange(0, 301) / 100
INPUTS = np.zeros((2, 1))


def plan_of(bound=0.0, states=("forward", "forward_speed"), allowance=None, x0=(0, 0), **fields):
    """Two steps of a second. The judge reads no policy, so none is planned."""
    problem = uaro.Problem(
        x0=list(x0),
        horizon=2,
        inputs=uaro.Box([-1], [1]),
        disturbances=uaro.Box([-1], [1]),
        dynamics=uaro.discretise(lambda x, u, w: [x[1], u[0] + w[0]], 1.0, "rk4"),
        vehicle=uaro.Vehicle(states, ["tilt"], [0.1, 0.1], allowance),
        **{"cost": lambda x, u, w: -x[-1][0]} | fields,
    )
    scales = np.ones(1 + len(problem.model.constraints))
    return types.SimpleNamespace(model=problem.model, bound=bound, output_scales=scales)


def path_of(from_hover=True, **columns):
    columns = {"time_s": TIME_S, "specific_thrust": 9.81} | columns
    rows = np.column_stack([columns.get(name, 0.0) + 0 * TIME_S for name in COLUMNS])
    return TruePath("a test", {}, from_hover, rows)


def margins(found):
    return {margin.name: margin.value for margin in found.margins}


BULGE = 1.2 * np.sin(math.pi * TIME_S) ** 2  # at zero at each sample


def test_a_path_constraint_is_broken_between_the_samples_and_one_on_the_samples_is_not():
    throughout = plan_of(path_constraints=lambda x, u: {"wall": x[0] - 1})
    found = judge(throughout, path_of(north=BULGE), INPUTS, None)
    assert found.held is False
    assert [margin.breach for margin in found.broken] == ["wall was broken by 0.2 m at 0.50 s"]
    at_samples = plan_of(constraints=lambda x, u, w: {"wall": [state[0] - 1 for state in x]})
    found = judge(at_samples, path_of(north=BULGE), INPUTS, None)
    assert (found.held, margins(found)) == (True, pytest.approx({"cost": 0, "wall": 1}))


@pytest.mark.parametrize(("bound", "held"), [(-1.9995, True), (-2.0005, True), (-2.002, False)])
def test_the_cost_is_held_against_the_bound_at_the_last_sample(bound, held):
    found = judge(plan_of(bound), path_of(north=TIME_S), INPUTS, None)
    assert (found.held, found.cost) == (held, pytest.approx(-2))


def test_places_count_along_the_true_heading_from_the_true_start():
    plan = plan_of(states=("forward", "right"), x0=(5, 0))
    flown = {"yaw": math.pi / 2, "east": 40 + TIME_S, "north": 7 - 2 * TIME_S}
    assert judge(plan, path_of(**flown), INPUTS, None).states[-1] == pytest.approx([7, 4])
    from_origin = judge(plan, path_of(from_hover=False, **flown), INPUTS, None)
    assert from_origin.states[-1] == pytest.approx([42, -3])


def test_a_lean_against_the_wind_counts_from_the_trim_and_in_the_plans_own_units():
    states = uaro.Signal("tilt", scale=100, offset=1), "specific_thrust"
    hover = path_of(pitch=-math.atan2(2, 9.81), specific_thrust=math.hypot(2, 9.81))
    trimmed = judge(plan_of(states=states, allowance=3), hover, INPUTS, (-2.0, 0.0))
    assert trimmed.states[-1] == pytest.approx([1, 9.81])
    untrimmed = judge(plan_of(states=states), hover, INPUTS, (-2.0, 0.0))
    assert untrimmed.states[-1] == pytest.approx([1 + 100 * math.atan2(2, 9.81), 10.0118], abs=1e-3)


def test_a_cost_reads_the_inputs_that_were_sent_and_the_disturbance_that_truly_acted():
    plan = plan_of(cost=lambda x, u, w: u[1][0] + 10 * w[1][0])
    path = path_of(north=0.35 * TIME_S**2, v_north=0.7 * TIME_S)
    assert judge(plan, path, INPUTS + 0.2, None).cost == pytest.approx(0.2 + 10 * 0.5)


def test_a_margin_has_the_unit_of_what_its_constraint_adds_up():
    def constraints(x, u, w):
        place, speed = x[-1][0], x[-1][1]
        rows = {"stop": place + 0.6 * speed - 1, "lean": u[0][0] - 0.05, "mixed": place + speed - 1}
        return rows | {"squared": place**2 - 1}

    found = judge(plan_of(constraints=constraints), path_of(), INPUTS, None).margins
    amounts = {margin.name: margin.amount for margin in found[1:]}
    assert amounts == {"stop": "1.00 m", "lean": "0.050 rad", "mixed": "1", "squared": "1"}


def test_a_flight_cut_short_is_judged_as_far_as_it_went():
    plan = plan_of(-100, path_constraints=lambda x, u: {"wall": x[0] - 1})
    kept = judge(plan, path_of(north=0.75 * TIME_S), INPUTS[:1], None)
    assert (kept.held, kept.cost, margins(kept)) == (None, None, pytest.approx({"wall": 0.25}))
    assert judge(plan, path_of(north=BULGE), INPUTS[:1], None).held is False
    assert judge(plan, path_of(), INPUTS[:0], None).held is None


def test_a_constraint_that_is_not_a_number_is_broken():
    plan = plan_of(path_constraints=lambda x, u: {"root": (0.5 - x[0]) ** 0.5 - 9})
    assert judge(plan, path_of(north=BULGE), INPUTS, None).held is False


def test_a_true_path_reads_back_and_a_damaged_one_is_left_out(tmp_path, caplog):
    assert TruePath.load(tmp_path) is None
    path_of(north=BULGE).save(tmp_path)
    assert TruePath.load(tmp_path).column("north")[0] == pytest.approx(BULGE, abs=1e-6)
    (tmp_path / "truth.csv").write_text((tmp_path / "truth.csv").read_text()[:-30])
    assert len(TruePath.load(tmp_path).rows) == 0 and "damaged" in caplog.text
    (tmp_path / "simulation.json").write_text('{"version": 2}')
    with pytest.raises(uaro.BadInput, match="Upgrade"):
        TruePath.load(tmp_path)
