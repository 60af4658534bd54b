"""The floor: plain nominal MPC on acados, on the paper's first scenario.

It plans the remaining horizon as if there were no disturbance, starting from the rest of its last
plan. The corridor is soft, so that there is an input even after the vehicle has left it.

Run as a program, this writes the solver's C into the current folder. That takes a process of its
own, since acados_template prints, changes the current folder and reads the environment.
"""

import os
import subprocess
import sys
import time
from pathlib import Path
from typing import Any

import casadi as ca
import numpy as np

from benchmarks.quadrotor import (
    CORRIDOR_M,
    HORIZON,
    STEP_S,
    THRUST_MAX_N,
    midpoint_step,
    next_state,
)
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
    def __init__(self, folder: Path) -> None:
        """Compiles the solver in `folder`, which must not exist yet."""
        self._library = Header(DRIVER).load(_build(folder))
        steps_s = np.full(HORIZON, STEP_S)
        self._solvers = [
            self._library.nominal_new(HORIZON - k, steps_s.ctypes.data) for k in range(HORIZON)
        ]
        if not all(self._solvers):
            raise RuntimeError("acados could not create the nominal solver.")

    def fly(self, disturbances: Array) -> tuple[Array, Array, int]:
        """The states of one flight, the seconds of each solve, and how many solves failed."""
        xs, us = np.zeros((HORIZON + 1, 6)), np.full((HORIZON, 2), THRUST_MAX_N)
        for k in range(HORIZON):
            xs[k + 1] = next_state(xs[k], us[k], np.zeros(1))
        seconds, failures = [], 0
        for k, (solver, w) in enumerate(zip(self._solvers, disturbances, strict=True)):
            started = time.perf_counter()
            rest = xs[k:].ctypes.data, us[k:].ctypes.data
            status = self._library.nominal_step(solver, HORIZON - k, *rest)
            seconds.append(time.perf_counter() - started)
            failures += status != 0
            xs[k + 1] = next_state(xs[k], us[k], w)
        return xs, np.array(seconds), failures


def _build(folder: Path) -> Path:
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
        [sys.executable, "-m", "benchmarks.nominal_peer"],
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


def _nominal_ocp() -> Any:
    from acados_template import AcadosOcp

    ocp = AcadosOcp()
    model = ocp.model
    model.name, model.x, model.u = "nominal", ca.SX.sym("x", 6), ca.SX.sym("u", 2)
    model.disc_dyn_expr = ca.vertcat(*midpoint_step(model.x, model.u, 0.0))
    model.cost_expr_ext_cost, model.cost_expr_ext_cost_e = ca.SX(0), -model.x[2]
    ocp.cost.cost_type = ocp.cost.cost_type_e = "EXTERNAL"
    ocp.dims.N = HORIZON

    limits = ocp.constraints
    limits.x0 = np.zeros(6)
    limits.idxbu = np.arange(2)
    limits.lbu, limits.ubu = np.full(2, -THRUST_MAX_N), np.full(2, THRUST_MAX_N)
    limits.idxbx = limits.idxbx_e = np.array([0, 2])
    limits.lbx = limits.lbx_e = np.array([-CORRIDOR_M, 0.0])
    limits.ubx = limits.ubx_e = np.array([CORRIDOR_M, CEILING_M])
    limits.idxsbx = limits.idxsbx_e = np.arange(2)
    for weight in ("zl", "zu", "Zl", "Zu", "zl_e", "zu_e", "Zl_e", "Zu_e"):
        setattr(ocp.cost, weight, np.full(2, PRICE))

    options = ocp.solver_options
    options.tf = HORIZON * STEP_S
    options.integrator_type = "DISCRETE"
    options.nlp_solver_type = "SQP_RTI"
    options.hessian_approx = "EXACT"
    options.regularize_method = "MIRROR"
    options.levenberg_marquardt = DAMPING
    options.qp_solver = "FULL_CONDENSING_HPIPM"
    return ocp


if __name__ == "__main__":
    from acados_template import AcadosOcpSolver

    AcadosOcpSolver.generate(_nominal_ocp())
