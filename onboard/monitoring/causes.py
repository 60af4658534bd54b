"""A set that a flight has left, in its user's terms: what happened, by how much, and what to do."""

import math

import numpy as np

from onboard.monitoring.inference import Inference, Step
from uaro.arrays import Array
from uaro.modelling.model import Model
from uaro.modelling.paths import Paths
from uaro.plan import Plan
from uaro.rounding import told_apart
from uaro.vehicle import SPEEDS, STATE_SIGNALS

IDENTIFIABLE = ("corridor-climb", "shaft-climb", "gate-dash")
_NOUNS = {
    "start": "a start {} times as far out as the plan's",
    "disturbances": "a disturbance {} times the plan's W",
    "constants": "constants {} times as far from their middle as the plan's",
    "bias": "a bias {} times the plan's",
    "noise": "noise {} times the plan's",
}


def when(model: Model, k: int) -> str:
    if model.vehicle is None or model.step_s is None:
        return f"at step {k}"
    return f"at {k * model.step_s:.4g} s"


def remedy(plan: Plan) -> str:
    wider = "Plan with wider sets"
    return (
        f"{wider}, or run `uaro identify` on this flight" if plan.mission in IDENTIFIABLE else wider
    )


def widened(plan: Plan, inferring: Inference, name: str, factor: float, path: Paths, k: int) -> str:
    """What would explain the flight up to step k: `path`, with that set `factor` times as wide."""
    model, vehicle, times = plan.model, plan.model.vehicle, f"{factor:.2g}"
    if name == "disturbances" and k:
        region, ws = model.disturbances, path.ws[0, :k, : model.nw]
        j = int(np.abs(region.to_unit(ws)).max(axis=1).argmax())
        edge = region.support(np.sign(ws[j] - region.centre) * _is_largest(region.to_unit(ws[j])))
        own = region.centre + (edge - region.centre) * _is_largest(region.to_unit(ws[j]))
        step = Step(j, path.xs[0, j, : model.nx], path.us[0, j], path.xs[0, j + 1, : model.nx])
        if allowed := push(model, inferring, step, own):
            return gust(plan, factor * allowed, allowed)
    if name in ("bias", "noise") and vehicle is not None:
        widths = getattr(model, name).upper - getattr(model, name).centre
        pairs = zip(vehicle.states, widths, strict=True)
        sizes_m = [w / abs(s.scale) for s, w in pairs if STATE_SIGNALS[s.name] == "m"]
        if size_m := max(sizes_m, default=0.0):
            return f"{_NOUNS[name].format(times)} ({factor * size_m:.2g} m in the position)"
    return _NOUNS[name].format(times)


def push(model: Model, inferring: Inference, step: Step, w: Array) -> float:
    """The acceleration that `w` gives a vehicle in that step. It is zero for any other problem."""
    vehicle = model.vehicle
    if vehicle is None or vehicle.commands_motors or model.step_s is None:
        return 0.0
    moved = np.subtract(*inferring.respond(step, np.array([w, model.disturbances.centre])))
    pairs = zip(vehicle.states, moved[model.measured], strict=True)
    size = math.hypot(*(change / s.scale for s, change in pairs if s.name in SPEEDS))
    return size / model.step_s if math.isfinite(size) else 0.0


def gust(plan: Plan, size: float, allowed: float) -> str:
    """Both in m/s². With a known drag, they are told as a wind too."""
    drag = float(np.mean(plan.parameters.get("drag", 0.0))) if plan.mission in IDENTIFIABLE else 0.0
    wind = f" (a wind of {size / drag:.1f} m/s)" if drag else ""
    seen, most = told_apart(size, allowed, 1)
    return f"a gust of about {seen} m/s²{wind}, where the plan allows {most}"


def _is_largest(values: Array) -> Array:
    return np.asarray(np.arange(len(values)) == np.abs(values).argmax(), float)
