"""Which tubes are solved on acados' stages, and that those stages hold the model's dynamics."""

import itertools

import casadi as ca
import numpy as np
import pytest

import offline
from onboard.solver import shapes, tube_ocp
from onboard.solver.build import _generate
from onboard.solver.stage_dynamics import stage_dynamics
from onboard.solver.stages import NO_ROW, Stages
from tests.onboard.kinds import fly
from tests.proof.closed_loops import held_inputs, plan_of
from tests.uncertain_problems import about, drifting
from uaro import discretise


def stages_of(**changes):
    model = drifting(horizon=12, **changes).model
    return Stages.of(plan_of(model, held_inputs(model), 0.0).lifted)


def moves(u):
    return [b - a for a, b in itertools.pairwise(u)]


@pytest.mark.parametrize(
    ("cost", "carried"),
    [
        (lambda x, u, w: sum((a + b) ** 2 + c for a, b, c in zip(x, u, w, strict=False)) / 12, 0),
        (lambda x, u, w: -0.5 * (x[3] - 2 * ca.sin(x[-1])), 0),
        (lambda x, u, w: sum(move**2 for move in moves(u)), 1),
        (lambda x, u, w: x[-1] * u[-1], 1),
        (lambda x, u, w: x[2] * x[3], None),
        (lambda x, u, w: ca.sqrt(1 + x[2] ** 2 + x[5] ** 2), None),
        (lambda x, u, w: ca.mmax(ca.vertcat(*x)), None),
    ],
)
def test_a_cost_is_split_if_it_is_a_sum_over_stages(cost, carried):
    stages = stages_of(cost=cost)
    assert (stages and stages.carried) == carried


def test_each_row_goes_to_the_stage_that_has_what_it_reads():
    stages = stages_of(constraints=lambda x, u, w: [x[12], x[3] + u[3], u[4] - u[3], u[0]])
    placed = {int(row): j for j, rows in enumerate(stages.rows) for row in rows if row != NO_ROW}
    assert (placed, stages.carried) == ({1: 12, 2: 3, 3: 4, 4: 0}, 1)
    assert stages_of(constraints=lambda x, u, w: x[5] - x[1]) is None


def test_the_peak_of_a_step_belongs_to_that_step():
    flowing = discretise(lambda x, u, w: u + w, 1.0)
    stages = stages_of(dynamics=flowing, path_constraints=lambda x, u: x - 1)
    assert stages.rows[:, 0].tolist() == [*range(2, 14), 1]
    assert stages.peaks[:, 0].tolist() == [1] * 12 + [NO_ROW]


def test_a_plan_with_noise_needs_no_large_solver_of_one_stage():
    model = drifting(horizon=40, noise=about([0], [0.1])).model
    assert shapes.needed(plan_of(model, held_inputs(model), 0.0).lifted) == shapes.VARIABLES[:1]


def test_the_generated_code_has_the_dynamics(tmp_path):
    model = drifting(dynamics=lambda x, u, w: ca.atan(x) + u + w).model
    stage_dynamics(model).save(str(tmp_path / "dynamics"))
    _generate(tmp_path, tube_ocp.__file__, "dynamics", 0, 1, 1, 2)
    (step,) = tmp_path.rglob("tube_dyn_disc_phi_fun_jac_hess.c")
    assert "atan(" in step.read_text()
    assert "PARTIAL_CONDENSING_HPIPM" in next(tmp_path.rglob("acados_solver_tube.c")).read_text()


def test_a_tube_with_rate_limits_and_changing_dynamics_gains_by_solving():
    """Its cost is highest if w pushes up throughout, and no flight is so unlucky."""
    rise, sink = (lambda x, u, w: x + u + w), (lambda x, u, w: 0.8 * x + 0.5 * u + w)
    problem = drifting(
        x0=[2.0],
        horizon=24,
        dynamics=[rise, sink] * 12,
        cost=lambda x, u, w: sum(xk**2 for xk in x) + sum(move**2 for move in moves(u)),
        constraints=lambda x, u, w: [[move - 0.8, -move - 0.8] for move in moves(u)],
    )
    plan = offline.solve(problem)
    flights = fly(plan, 5, corners=True)
    assert Stages.of(plan).carried == 1
    assert max(flights.violation, flights.excess) <= 1e-4
    assert {decision.source for decision in flights.decisions} == {"solver"}
    assert np.mean([decision.bound for decision in flights.decisions[12::24]]) < plan.bound - 0.2
