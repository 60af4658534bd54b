"""The worst that is known of a plan: its own scenarios, and counterexamples from other commands."""

import itertools
import json
from pathlib import Path
from typing import Any

import numpy as np

from hil import judge, route_judge
from hil.campaigns.route_attacks import attacks
from hil.simulator.scenario import Scenario
from offline.proving.counterexamples import Counterexamples
from uaro.arrays import Array
from uaro.errors import BadInput
from uaro.files import read_text
from uaro.modelling.model import Model
from uaro.plan import Plan

LIMIT_BYTES = 64_000_000
ROUTE_ATTACKS = 12


def planned_margins(plan: Plan) -> tuple[judge.Margin, ...]:
    """The least that the plan's own policy keeps, over its scenarios."""
    if plan.route is not None:
        return route_judge.promised(plan.route)
    values = Counterexamples(plan.lifted).worst
    return judge.margins(plan, values, np.zeros(len(values)))


def scenarios(plan: Plan) -> list[Scenario]:
    """The costliest first, then the worst for each named constraint, then the next of each."""
    if plan.route is not None:
        return [
            _scenario(a.disturbances, None, a.constants, a.bias, a.noise)
            for a in attacks(plan.route, ROUTE_ATTACKS)
        ]
    found, model = Counterexamples(plan.lifted), plan.model
    ranked = [
        sorted(rows, key=lambda row: -found.worst[row]) for rows in judge.groups(model).values()
    ]
    chosen = []
    for row in itertools.chain(*itertools.zip_longest(*ranked)):
        if row is not None:
            xs, ws = found.paths.xs[row], found.paths.ws[row]
            unknowns = model.lifted.layout.unknowns(xs)
            chosen.append(_scenario(ws[:, : model.nw], xs[0, : model.nx], **unknowns))
    return list(dict.fromkeys(chosen))


def counterexample(path: Path, model: Model) -> tuple[Scenario, bool]:
    """From what `verify --json` or `prove --json` printed, with whether it is about the fallback
    policy alone, as every proof is."""
    text = read_text(path, "counterexample", LIMIT_BYTES)
    try:
        found = json.loads(text)
        if from_proof := "counterexample" in found:
            if found["counterexample"] is None:
                raise BadInput(f"the proof in {path} found no counterexample. Leave it out.")
            parts = {"ws": found["counterexample"], "start": found["counterexample_states"][0]}
        else:
            parts = {"ws": found["worst_disturbances"], "start": found["worst_start"]}
        prefix = "counterexample" if from_proof else "worst"
        parts |= {name: found.get(f"{prefix}_{name}") for name in ("constants", "bias", "noise")}
        arrays = {name: np.array(part, float) for name, part in parts.items() if part is not None}
        alone = from_proof or len(found.get("late_steps", ())) == model.horizon
    except BadInput:
        raise
    except (ValueError, LookupError, TypeError, RecursionError):
        arrays = {}
    if "ws" not in arrays or not all(np.isfinite(part).all() for part in arrays.values()):
        raise BadInput(
            f"{path} holds no counterexample. Save what `uaro verify PLAN --json` or "
            "`uaro prove PLAN --json` prints."
        )
    shapes: dict[str, Any] = {
        "ws": (model.horizon, model.nw),
        "start": (model.nx,),
        "constants": model.constants and (model.constants.dimension,),
        "bias": model.bias and (model.ny,),
        "noise": model.noise and (model.horizon, model.ny),
    }
    if any(part.shape != shapes[name] for name, part in arrays.items()):
        raise BadInput(
            f"the counterexample in {path} is of another problem. Find one for this plan."
        )
    return _scenario(**arrays), alone


def _scenario(
    ws: Array,
    start: Array | None = None,
    constants: Array | None = None,
    bias: Array | None = None,
    noise: Array | None = None,
) -> Scenario:
    def frozen(part: Array | None) -> Any:
        items = [] if part is None else part.tolist()
        return tuple(tuple(item) if isinstance(item, list) else item for item in items)

    return Scenario(*map(frozen, (ws, start, constants, bias, noise)))
