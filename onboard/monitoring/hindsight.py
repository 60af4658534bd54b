"""Judging a finished flight from its measurements and its inputs."""

import numpy as np

from onboard.decision import Audit
from onboard.monitoring.monitor import Monitor
from onboard.solver.binding import Solver
from uaro.arrays import Array
from uaro.modelling.paths import Paths
from uaro.plan import Plan
from uaro.tolerances import TOLERANCES


def judge(plan: Plan, solver: Solver, monitor: Monitor, states: Array, inputs: Array) -> Audit:
    """Exact states count as they were measured, and others as they are fitted."""
    model, history = plan.model, monitor.history(states, inputs)
    if model.uncertain:
        seen = monitor.observe(model.horizon, history)
        path, void = seen.fit.path, seen.fault
        residuals = states[1:] - path.xs[0, 1:][:, model.measured]
    else:
        path = Paths.from_flat(model.lifted, history[None])
        steps = [monitor.observe(k, history) for k in range(model.horizon + 1)]
        for k, seen in enumerate(steps[1:], start=1):
            path.ws[0, k - 1] = seen.disturbance
            path.xs[0, k, model.nx :] = seen.fit.path.xs[0, k, model.nx :]
        void = next((seen.fault for seen in steps if seen.fault), None)
        residuals = np.array([seen.residual for seen in steps[1:]])
    outputs = np.nan_to_num(solver.outputs(path.xs, path.us, path.ws)[0], nan=np.inf)
    excess = (outputs - np.r_[plan.bound, np.zeros(len(outputs) - 1)]) / plan.output_scales
    return Audit(
        cost=float(outputs[0]),
        worst_violation=float(outputs[1:].max(initial=0.0)),
        disturbances=path.ws[0, :, : model.nw].copy(),
        residuals=residuals,
        void=void,
        held=void is None and bool((excess <= TOLERANCES.guarantee).all()),
    )
