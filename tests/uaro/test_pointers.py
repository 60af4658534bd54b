"""C trusts the sizes that it is told, so nothing reaches it unchecked."""

import dataclasses
from pathlib import Path

import numpy as np
import pytest

import offline
from offline.initial import survey
from offline.tree import refinement
from onboard.monitoring.inference import Evidence, Inference, Step, within_sets
from onboard.solver.binding import Request, Solver
from tests.reference_problems import integrator, interior
from uaro.native.pointers import address
from uaro.worst_case import sizes
from uaro.worst_case.closed_loop import Cases, ClosedLoop, Flown
from uaro.worst_case.description import Layout

ROOT = Path(__file__).parents[2]
PACKAGES = "uaro", "offline", "onboard", "firmware_bridge", "hil"


def test_one_module_takes_the_address_of_an_array():
    files = [file for name in PACKAGES for file in (ROOT / name).rglob("*.py")]
    ours = [file for file in files if "_acados" not in file.parts]
    assert [file.name for file in ours if ".ctypes" in file.read_text()] == ["pointers.py"]


@pytest.mark.parametrize(
    "array", [np.zeros((2, 4)), np.zeros(6), np.zeros((2, 3), np.float32), np.zeros((3, 2)).T]
)
def test_another_shape_type_or_layout_is_refused(array):
    with pytest.raises(ValueError, match="does not fit C's float64 of shape"):
        address(array, 2, 3)


def test_the_search_and_the_solver_refuse_what_does_not_fit():
    plan = offline.solve(integrator())
    solver, flown, one = Solver(plan), Flown(plan.policy), np.ones(1)
    usual = sizes.Sizes(one, one, np.ones(len(plan.output_scales)))
    loop = ClosedLoop(Layout(plan.model, plan.resolution), plan.policy, usual, solver.typical)
    scenarios, history = solver.first_scenarios, solver.typical.flat()[0]
    wide, nodes = np.hstack([scenarios, scenarios]), np.concatenate(plan.policy.nodes)
    request = Request(0, plan.policy.depth, True, plan.bound, history, nodes, scenarios)
    assert solver.solve(request, np.inf) is not None
    changes = {"scenarios": wide, "nodes": nodes[1:], "history": history[1:], "k": 3, "depth": 3}
    calls = [
        lambda: loop.rows(flown, wide),
        lambda: loop.search(flown, wide, 0.0, 0, np.inf),
        lambda: loop.slopes(flown, scenarios, Cases(np.array([len(scenarios)]), np.array([0]))),
        lambda: Inference(solver).respond(Step(0, one, np.ones(2), one), np.ones((1, 1))),
        lambda: Inference(solver).explain(Evidence(1, history, within_sets(plan)), one),
        *(
            lambda change={name: value}: solver.solve(
                dataclasses.replace(request, **change), np.inf
            )
            for name, value in changes.items()
        ),
    ]
    for call in calls:
        with pytest.raises(ValueError, match=r"C's|C expects"):
            call()


def test_a_tree_still_grows_after_a_second_survey_has_changed_its_scenarios(monkeypatch):
    """The first survey misses a roughness that a later one sees, as where only the policy's own
    states show it."""
    bound, surveys, grown = offline.solve(interior()).bound, iter([3]), []
    more_branches = refinement.more_branches

    def watched(loop, point, *rest):
        grown.append(point.found.scenarios.shape[1] == loop.layout.size)
        return more_branches(loop, point, *rest)

    monkeypatch.setattr(survey, "resolution", lambda *arguments: next(surveys, 33))
    monkeypatch.setattr(refinement, "more_branches", watched)
    assert offline.solve(interior()).bound == pytest.approx(bound, abs=2e-3)
    assert grown and all(grown)
