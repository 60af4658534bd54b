"""The decisions come from acados, and what goes wrong inside it does no harm.

Each flight is a process of its own, so that acados binds to the watched library's allocator.
"""

import json
import subprocess
import sys
from pathlib import Path

import pytest

import uaro
from onboard.solver import acados, build
from uaro.native.toolchain import Compiler

HEALTHY, QP_FAILS, NAN_ANSWER, NAN_INSIDE, STAYS_PUT = range(5)
FLIGHT = """
import ctypes, json, math, sys
import onboard, uaro
from uaro.modelling.evaluation import Evaluator

plan, folder, faults = uaro.Plan.load(sys.argv[1]), sys.argv[2], json.loads(sys.argv[3])
controller = onboard.Controller(plan, deadline_s=math.inf, libraries=folder)
library = ctypes.CDLL(f"{folder}/libuaro_solver.so")
names = ("fault", "solves", "allocations", "variables")
fault, solves, allocations, variables = (ctypes.c_int.in_dll(library, name) for name in names)
model, x, steps, made = Evaluator(plan.model), plan.model.x0, [], allocations.value
for k, fault.value in enumerate(faults):
    solves.value = allocations.value = 0
    d = controller.step(x)
    steps.append(dict(source=d.source, bound=d.bound, void=d.void, input=d.input.tolist(),
                      solves=solves.value, allocations=allocations.value, size=variables.value))
    (x,) = model.roots(k, x, d.input, 0.3 * (-1) ** k * plan.model.disturbances.upper)
print(json.dumps(dict(steps=steps, made=made, x=x.tolist())))
"""


@pytest.fixture(scope="module")
def fly(plan_file, tmp_path_factory):
    def watched_folder(plan):
        run, extra = Compiler.run, Path(__file__).with_name("watched_acados.c")

        def run_with_watch(compiler, folder, *words):
            watch = (extra, *acados.native().includes, "-Wl,--wrap=ocp_nlp_solve")
            return run(compiler, folder, *(watch if build.LIBRARY in words else ()), *words)

        with pytest.MonkeyPatch.context() as patch:
            patch.setattr(Compiler, "run", run_with_watch)
            cached = build.cached
            patch.setattr(
                build,
                "cached",
                lambda kind, *rest: cached(kind.replace("solver", "watched"), *rest),
            )
            return build.build(plan)

    def run(faults, mission="planar-quadrotor", **parameters):
        path = plan_file(mission, **parameters)
        words = path, watched_folder(uaro.Plan.load(path)), json.dumps(faults)
        done = subprocess.run(
            [sys.executable, "-c", FLIGHT, *words], capture_output=True, text=True
        )
        assert done.stderr == ""
        return json.loads(done.stdout)  # one line of acados' would spoil it

    return run


def test_the_decisions_are_acados_answers(fly):
    solved, idle = fly([HEALTHY] * 5), fly([STAYS_PUT] * 5)
    assert all(step["solves"] > 0 for step in solved["steps"][1:])
    assert solved["x"][2] > idle["x"][2] + 0.3
    assert solved["steps"][1]["input"] != pytest.approx(idle["steps"][1]["input"], abs=1e-4)


@pytest.mark.parametrize("fault", [QP_FAILS, NAN_ANSWER, NAN_INSIDE])
def test_a_failed_solve_falls_back_and_the_same_solver_recovers(fly, fault):
    faults = [HEALTHY] * 3 + [fault] + [HEALTHY] * 2
    failed = fly(faults, "corridor-climb", horizon=10)["steps"]
    assert [step["source"] for step in failed] == ["solver"] * 3 + ["fallback"] + ["solver"] * 2
    assert {step["void"] for step in failed} == {None}
    assert failed[4]["size"] == failed[3]["size"] > 0
    assert failed[4]["bound"] < failed[3]["bound"] - 0.1


@pytest.mark.parametrize(
    "mission", [{}, {"mission": "corridor-climb", "horizon": 10}], ids=["tree", "tube"]
)
def test_a_step_allocates_nothing(fly, mission):
    flight = fly([HEALTHY, HEALTHY, QP_FAILS, NAN_ANSWER, HEALTHY], **mission)
    assert flight["made"] > 100  # the count does see acados
    assert [step["allocations"] for step in flight["steps"]] == [0] * 5
