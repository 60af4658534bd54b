"""The exported C flies as `Controller(solver=False)` does, here and on a Cortex-M7."""

import shutil
from pathlib import Path

import casadi as ca
import numpy as np
import pytest

import offline
import onboard
import uaro
from onboard.c_export import source
from onboard.monitoring.inference import tolerances
from tests.onboard.c_export.compiled import (
    DECIDED,
    FINISHED,
    NOT_FINITE,
    STRICT,
    Compiled,
    exported,
    run,
)
from tests.onboard.kinds import problem
from tests.reference_problems import two_roots
from uaro import Box, Ellipsoid, Polytope
from uaro.modelling.evaluation import Evaluator

VERSION_1 = Path(__file__).parents[1] / "version_1"
MISSIONS = ["planar-quadrotor", "corridor-climb"]
CORTEX_M7 = ["arm-none-eabi-gcc", "-mcpu=cortex-m7", "-mfpu=fpv5-d16", "-mfloat-abi=hard"]
BOARD = ["qemu-system-arm", "-M", "mps2-an500", "-display", "none", "-semihosting"]
BOOT = [Path(__file__).with_name("mps2_start.c"), "-Wl,--section-start=.vectors=0"]


def two_states(disturbances):
    """The states reveal both disturbances, so the tree branches on w."""
    return problem(
        x0=[1.0, 0.0],
        inputs=Box([-np.inf], [1]),
        disturbances=disturbances,
        dynamics=[
            lambda x, u, w, k=k: [x[0] + u + w[0] + 0.1 * w[1] ** 2, ca.sin(x[1]) + (k + 1) * w[1]]
            for k in range(3)
        ],
        cost=lambda x, u, w: sum(uk**2 for uk in u) + (x[-1][0] + x[-1][1]) ** 2 + w[0][0],
    )


SETS = {
    "ellipsoid": Ellipsoid([0.1, 0], [[0.2, 0.1], [0, 0.1]]),
    "polytope": Polytope([[1, 1], [-1, 0], [0, -1]], [0.3, 0.1, 0.1]),
    "flat box": Box([-0.2, 0.1], [0.2, 0.1]),
}


def largest_difference(plan, compiled, gusts=1.0, noise=0.0):
    """Over flights that the C steers. `gusts` widens W, and `noise` is a share of the tolerance."""
    model, rng, largest = plan.model, np.random.default_rng(1), 0.0
    controller, evaluator = onboard.Controller(plan, solver=False), Evaluator(model)
    region = model.disturbances
    for _ in range(20):
        controller.reset()
        compiled.reset()
        x = model.start.sample(rng, 1)[0]
        for k in range(model.horizon):
            measured = x + noise * tolerances(plan) * rng.uniform(-1, 1, model.nx)
            assert compiled.step(measured) == DECIDED
            decided = controller.step(measured).input
            largest = max(largest, np.abs(compiled.input - decided).max())
            w = rng.choice([rng.choice(region.extremes()), region.sample(rng, 1)[0]])
            w = region.centre + gusts * (w - region.centre)
            x = rng.choice(evaluator.roots(k, x, compiled.input, w))
    return largest


def assert_flies_alike(plan, folder):
    compiled = Compiled(plan, folder)
    assert largest_difference(plan, compiled) <= 1e-6
    assert largest_difference(plan, compiled, gusts=1.5, noise=0.2) <= 1e-6


@pytest.mark.parametrize("mission", MISSIONS)
def test_a_built_in_mission_flies_alike(mission, plan_file, tmp_path):
    assert_flies_alike(uaro.Plan.load(plan_file(mission)), tmp_path)


def test_a_mission_with_noise_and_constants_flies_alike(plan_file, tmp_path):
    assert_flies_alike(uaro.Plan.load(plan_file("shaft-climb", horizon=6, c=1.0)), tmp_path)


@pytest.mark.parametrize("file", sorted(VERSION_1.glob("*.plan")), ids=lambda file: file.stem)
def test_every_kind_of_version_1_plan_flies_alike(file, tmp_path):
    assert_flies_alike(uaro.Plan.load(file), tmp_path)


@pytest.mark.parametrize("name", SETS)
def test_w_is_inferred_in_every_kind_of_set(name, tmp_path):
    plan = offline.solve(two_states(SETS[name]))
    assert source.infers(plan)
    assert_flies_alike(plan, tmp_path)


def test_a_tree_of_one_axis_flies_alike(tmp_path):
    plan = offline.solve(two_roots())
    assert_flies_alike(plan, tmp_path)


def test_a_step_that_is_refused_changes_nothing(tmp_path):
    plan = uaro.Plan.load(VERSION_1 / "time_varying.plan")
    compiled, controller = Compiled(plan, tmp_path), onboard.Controller(plan, solver=False)
    x = plan.trajectories[0]
    for k in range(3):
        before = compiled.input.tobytes()
        assert compiled.step([np.nan]) == compiled.step([-np.inf]) == NOT_FINITE
        assert compiled.input.tobytes() == before
        assert compiled.step(x[k]) == DECIDED
        assert compiled.input == pytest.approx(controller.step(x[k]).input, abs=1e-6)
    before = compiled.input.tobytes()
    assert compiled.step(x[3]) == FINISHED and compiled.input.tobytes() == before


@pytest.mark.parametrize("name", ["quadrotor_splines", "several_roots", "long"])
def test_an_absurd_state_still_gets_an_input_within_its_limits(name, tmp_path):
    plan, rng = uaro.Plan.load(VERSION_1 / f"{name}.plan"), np.random.default_rng(0)
    compiled, limits = Compiled(plan, tmp_path), plan.model.inputs
    for _ in range(50):
        compiled.reset()
        for x in rng.choice([0, 1e9, -1e200, 1.7e308], (plan.model.horizon, plan.model.nx)):
            assert compiled.step(x) == DECIDED
            assert ((limits.lower <= compiled.input) & (compiled.input <= limits.upper)).all()


@pytest.mark.skipif(
    not (shutil.which(CORTEX_M7[0]) and shutil.which(BOARD[0])),
    reason="needs gcc-arm-none-eabi and qemu-system-arm",
)
@pytest.mark.parametrize("mission", MISSIONS)
def test_a_cortex_m7_gives_the_recorded_answers_with_libm_alone(mission, plan_file, tmp_path):
    here = {"cwd": exported(uaro.Plan.load(plan_file(mission)), tmp_path)}
    run(*CORTEX_M7, *STRICT, "-c", "uaro_policy.c", "uaro_policy_example.c", **here)
    needed = set(run("arm-none-eabi-nm", "-uj", "uaro_policy.o", **here).split())
    assert needed <= {"sin", "cos", "sqrt", "fmin", "fmax", "memcpy", "memmove", "memset"}
    run(*CORTEX_M7, *BOOT, "--specs=rdimon.specs", *tmp_path.glob("*.o"), "-lm", **here)
    output = run(*BOARD, "-kernel", "a.out", timeout=300, **here)
    assert output == "20 of 20 steps gave the recorded input\n"
