"""Judging a finished flight from its measurements and its inputs."""

import numpy as np

from onboard.decision import GUARANTEE_TOLERANCE, Audit
from onboard.monitoring.monitor import Monitor
from onboard.monitoring.set_monitor import SetMonitor
from onboard.solver.binding import Solver, Step
from uaro.arrays import Array
from uaro.modelling.paths import Paths
from uaro.plan import Plan


def judge(plan: Plan, solver: Solver, monitor: Monitor | SetMonitor, history: Array) -> Audit:
    """`history` is a lifted path. With a `SetMonitor`, the fitted states count."""
    model = plan.model
    path = Paths.from_flat(model.lifted, history[None])
    if isinstance(monitor, SetMonitor):
        found = monitor.explain(model.horizon, history)
        residuals = (path.xs - found.path.xs)[0, 1:, : model.nx]
        path, void = found.path, found.fault
    else:
        residuals, void = _fill_in(path, solver, monitor, model.nx)
    outputs = np.nan_to_num(solver.outputs(path.xs[0], path.us[0], path.ws[0]), nan=np.inf)
    excess = (outputs - np.r_[plan.bound, np.zeros(len(outputs) - 1)]) / plan.output_scales
    return Audit(
        cost=float(outputs[0]),
        worst_violation=float(outputs[1:].max(initial=0.0)),
        disturbances=path.ws[0, :, : model.nw].copy(),
        residuals=residuals,
        void=void,
        held=void is None and bool((excess <= GUARANTEE_TOLERANCE).all()),
    )


def _fill_in(path: Paths, solver: Solver, monitor: Monitor, nx: int) -> tuple[Array, str | None]:
    """Each step's disturbance and peaks. Returns the residuals, and the first fault."""
    xs, us, ws = path.xs[0], path.us[0], path.ws[0]
    faults, residuals = [monitor.start(xs[0, :nx]).fault], []
    for k, u in enumerate(us):
        step = Step(k, xs[k, :nx], u, xs[k + 1, :nx])
        seen = monitor.observe(k, step.x, u, step.end, None)
        ws[k] = seen.disturbance
        if xs.shape[1] > nx:
            xs[k + 1, nx:] = solver.lifted_responses(step, ws[k][None])[0, nx:]
        faults.append(seen.fault)
        residuals.append(seen.residual)
    return np.array(residuals), next((fault for fault in faults if fault), None)
