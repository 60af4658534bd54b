"""The floor: plain nominal MPC on acados, on either of the tasks.

It plans the remaining horizon as if there were no disturbance, starting from the rest of its last
plan. The limits on the states are soft, so that there is an input even after one is broken.

Run as a program, this writes the named task's C into the current folder. That takes a process of
its own, since acados_template prints, changes the current folder and reads the environment.
"""

import os
import subprocess
import sys
import time
from pathlib import Path
from typing import Any

import casadi as ca
import numpy as np

from benchmarks.tasks import TASKS, Task
from onboard.solver import acados
from uaro.arrays import Array
from uaro.native import toolchain
from uaro.native.header import Header

DRIVER = Path(__file__).with_name("nominal_mpc.c")
LIBRARY = f"libnominal{toolchain.SUFFIX}"
CEILING_M = 1e3  # acados 0.2.2 has no one-sided bound
PRICE = 100.0  # of a violation and of its square, in metres of height
DAMPING = 1e-3


class Peer:
    def __init__(self, name: str, folder: Path) -> None:
        """Compiles the task's solver in `folder`, which must not exist yet."""
        self._task = task = TASKS[name]
        self._library = Header(DRIVER).load(_build(name, folder))
        steps_s = np.full(task.horizon, task.step_s)
        self._solvers = [
            self._library.nominal_new(task.horizon - k, steps_s.ctypes.data)
            for k in range(task.horizon)
        ]
        if not all(self._solvers):
            raise RuntimeError("acados could not create the nominal solver.")

    def fly(self, disturbances: Array) -> tuple[Array, Array, int]:
        """The states of one flight, the seconds of each solve, and how many solves failed."""
        task = self._task
        xs = np.tile(task.start, (task.horizon + 1, 1))
        us = np.tile(task.first_guess, (task.horizon, 1))
        for k, w in enumerate(disturbances):
            xs[k + 1] = task.next_state(xs[k], us[k], 0 * w)
        seconds, failures = [], 0
        for k, (solver, w) in enumerate(zip(self._solvers, disturbances, strict=True)):
            started = time.perf_counter()
            rest = xs[k:].ctypes.data, us[k:].ctypes.data
            status = self._library.nominal_step(solver, task.horizon - k, *rest)
            seconds.append(time.perf_counter() - started)
            failures += status != 0
            xs[k + 1] = task.next_state(xs[k], us[k], w)
        return xs, np.array(seconds), failures


def _build(name: str, folder: Path) -> Path:
    target = acados.native()
    folder.mkdir()
    environment = os.environ | {
        "PYTHONPATH": os.pathsep.join(
            map(str, (acados.TEMPLATE_PACKAGE.parent, DRIVER.parents[1]))
        ),
        "ACADOS_SOURCE_DIR": str(acados.INSTALL),
        "ACADOS_PYTHON_INTERFACE_PATH": str(acados.TEMPLATE_PACKAGE),
        "TERA_PATH": str(acados.INSTALL / "bin" / "t_renderer"),
    }
    done = subprocess.run(
        [sys.executable, "-m", "benchmarks.nominal_peer", name],
        cwd=folder,
        env=environment,
        stdin=subprocess.DEVNULL,
        capture_output=True,
        text=True,
    )
    if done.returncode:
        raise RuntimeError(f"acados could not generate the nominal solver:\n{done.stderr}")
    code = folder / "c_generated_code"
    sources = [DRIVER, code / "acados_solver_nominal.c", *code.glob("nominal_*/*.c")]
    origin = "@loader_path" if sys.platform == "darwin" else "$ORIGIN,--no-as-needed"
    target.compiler.run(
        folder,
        *("-O2", "-shared", "-o", LIBRARY, f"-I{code}", *target.includes),
        *sources,
        *(f"-Wl,-rpath,{origin}", *acados.copy_libraries(target, folder), "-lm"),
    )
    return folder / LIBRARY


def _nominal_ocp(task: Task) -> Any:
    from acados_template import AcadosOcp

    ocp = AcadosOcp()
    model = ocp.model
    model.name, model.x, model.u = "nominal", ca.SX.sym("x", 6), ca.SX.sym("u", 2)
    model.disc_dyn_expr = task.undisturbed_step(model.x, model.u)
    model.cost_expr_ext_cost, model.cost_expr_ext_cost_e = ca.SX(0), -model.x[2]
    ocp.cost.cost_type = ocp.cost.cost_type_e = "EXTERNAL"
    ocp.dims.N = task.horizon

    limits = ocp.constraints
    limits.x0 = np.array(task.start)
    limits.idxbu = np.arange(2)
    limits.lbu, limits.ubu = np.array(task.least_input), np.array(task.most_input)
    always = {0: (-task.corridor_m, task.corridor_m), 2: (0.0, CEILING_M)}
    speed = task.final_speed_m_s
    last = always | (dict.fromkeys((1, 3), (-speed, speed)) if speed else {})
    for suffix, bounds in (("", always), ("_e", last)):
        lower, upper = np.array([*bounds.values()]).T
        fields = {"idxbx": [*bounds], "lbx": lower, "ubx": upper, "idxsbx": range(len(bounds))}
        for field, value in fields.items():
            setattr(limits, field + suffix, np.array(value))
        for weight in ("zl", "zu", "Zl", "Zu"):
            setattr(ocp.cost, weight + suffix, np.full(len(bounds), PRICE))

    options = ocp.solver_options
    options.tf = task.horizon * task.step_s
    options.integrator_type = "DISCRETE"
    options.nlp_solver_type = "SQP_RTI"
    options.hessian_approx = "EXACT"
    options.regularize_method = "MIRROR"
    options.levenberg_marquardt = DAMPING
    options.qp_solver = "FULL_CONDENSING_HPIPM"
    return ocp


if __name__ == "__main__":
    from acados_template import AcadosOcpSolver

    AcadosOcpSolver.generate(_nominal_ocp(TASKS[sys.argv[1]]))
