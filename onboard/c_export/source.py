"""The header and the C file: a plan's numbers, and the parts of csrc/ that its policy needs."""

import dataclasses
import itertools
import re
import sys
from collections.abc import Sequence
from pathlib import Path

import casadi as ca
import numpy as np

from onboard.c_export import syntax
from onboard.c_export.syntax import define, structs, table
from onboard.monitoring import inference
from onboard.solver import build
from uaro.modelling import symbolic
from uaro.modelling.expression import Expression
from uaro.modelling.model import Model, Transition
from uaro.native.cache import digest
from uaro.native.header import Struct
from uaro.plan import Plan
from uaro.policy import Policy
from uaro.scenario_tree import Branching
from uaro.vehicle import Signal
from uaro.worst_case import build as search
from uaro.worst_case.description import describe_branching, describe_set

PARTS = Path(__file__).parent / "csrc"
NEWTON_ITERATIONS = 8  # they start from the measured state, which is a root for the true w
STEP_ARGUMENTS = ("x", "u", "w", "guess")


def part(name: str | Path) -> str:
    return (PARTS / name).read_text(encoding="utf-8").rstrip()


def branchings(policy: Policy) -> tuple[Branching, ...]:
    """Those that the plan's own nodes hang on."""
    used = policy.branchings[: policy.depth]
    return used if any(branching.axes for branching in used) else ()


def infers(plan: Plan) -> bool:
    return any(item.reading[:, -plan.model.nw :].any() for item in branchings(plan.policy))


def header(plan: Plan, kept_states: int | None = None) -> str:
    model, vehicle = plan.model, None if plan.route else plan.model.vehicle
    lines = [
        *_legend("state", model.measured_names, vehicle.states if vehicle else ()),
        define("UARO_POLICY_STATES", model.ny),
        define("UARO_POLICY_MODEL_STATES", kept_states or model.nx),
        *_legend("input", model.input_names, vehicle.inputs if vehicle else ()),
        define("UARO_POLICY_INPUTS", model.nu),
        define("UARO_POLICY_STEPS", model.horizon),
        *([] if model.step_s is None else [define("UARO_POLICY_STEP_S", float(model.step_s))]),
        define("UARO_POLICY_BOUND", float(plan.bound)),
        define("UARO_POLICY_WIDEST_LEVEL", max(map(len, plan.policy.nodes))),
        f"#define UARO_POLICY_PLAN {_identity(plan)} /* a digest of the plan */",
    ]
    return part("header.h").replace("/* CONSTANTS */", "\n".join(lines))


def _legend(array: str, names: Sequence[str], signals: Sequence[Signal]) -> list[str]:
    lines = []
    for index, (name, signal) in enumerate(itertools.zip_longest(names, signals)):
        meaning = syntax.words(str(name))
        if signal is not None:
            meaning += f", the vehicle's {signal.name}"
            meaning += f" times {signal.scale}" * (signal.scale != 1)
            meaning += f" plus {signal.offset}" * (signal.offset != 0)
        lines.append(f"/* {array}[{index}]: {meaning} */")
    return lines


def _identity(plan: Plan) -> str:
    return f"0x{digest(plan.to_bytes())[:8]}"


def same_plan(plan: Plan) -> str:
    """The sizes in another plan's header would have this file write out of bounds."""
    return (
        f"#if UARO_POLICY_PLAN != {_identity(plan)}\n"
        '#error "uaro_policy.h is from another plan. Export again."\n#endif'
    )


def implementation(plan: Plan) -> str:
    model, used = plan.model, branchings(plan.policy)
    region = describe_set(model.disturbances)
    faces = max(part.face_count for part in region.given["parts"])
    shape = [
        define("NW", model.nw),
        define("LONGEST_ARRAY", max(model.nx, model.nw, faces + 1)),
        define("BRANCHING_STEPS", len(used)),
        define("INFERS_DISTURBANCES", int(infers(plan))),
        define("OBSERVES", int(bool(gain := model.lifted.layout.gain))),
    ]
    sections = [part("preamble.c"), same_plan(plan), "\n".join(shape)]
    sections += [_shared(search.SOURCES / name) for name in ("vectors.h", "control_law.h")]
    sections.append(table("MEASURED", np.array(model.measured)))
    if infers(plan):
        sections += [*_dynamics(model, len(used)), *_inference(plan, region)]
    if gain:
        sections += [*_dynamics(model, model.horizon), *_observer(model)]
    if used:
        sections.append(structs("BRANCHINGS", [describe_branching(model, item) for item in used]))
    return "\n\n".join([*sections, *_law_tables(plan), part("step.c")])


def _shared(header: Path) -> str:
    """The very code that the search and the controller run, without the includes between it."""
    return re.sub(r'#include ".*"\n\n?', "", part(header))


def _law_tables(plan: Plan) -> list[str]:
    policy, inputs, largest = plan.policy, plan.model.inputs, sys.float_info.max
    return [
        table("FIRST_NODE", np.cumsum([0, *map(len, policy.nodes[:-1])])),
        table("NODES", np.concatenate(policy.nodes).ravel()),
        table("GAINS", policy.gains.reshape(len(policy.gains), -1)),
        table("REFERENCE", policy.reference),
        table("LOWER", np.maximum(inputs.lower, -largest)),
        table("UPPER", np.minimum(inputs.upper, largest)),
    ]


def _observer(model: Model) -> list[str]:
    return [
        table("OBSERVER_GAIN", np.array(model.lifted.layout.gain)),
        table("FIRST_ESTIMATE", model.x0),
        table("CALM", model.disturbances.centre),
        part("observer.c"),
    ]


def _inference(plan: Plan, region: Struct) -> list[str]:
    own = dataclasses.replace(plan, model=dataclasses.replace(plan.model, lifting=None))
    return [
        _shared(search.SOURCES / "sets.h"),
        *(_shared(build.MONITORING / name) for name in ("least_squares.h", "step_fit.h")),
        structs("W", region),
        structs("WITHIN_W", inference.within_sets(own)),
        structs("BEYOND_W", inference.beyond_sets(own)),
        part("inference.c"),
    ]


def _dynamics(model: Model, steps: int) -> list[str]:
    """`dynamics(k, …)` gives the next state, or one Newton step from the guess."""
    schedule, sections, cases = model.schedule[:steps], [], []
    for index in sorted(set(schedule)):
        name, expression = f"transition_{index}", _step(model, model.transitions[index])
        sections.append(syntax.function(name, STEP_ARGUMENTS, expression))
        if index != schedule[-1]:
            cases += [f"case {k}:" for k in range(steps) if schedule[k] == index]
            cases += [f"    {name}({', '.join(STEP_ARGUMENTS)}, result);", "    break;"]
    cases += ["default:", f"    transition_{schedule[-1]}({', '.join(STEP_ARGUMENTS)}, result);"]
    parameters = ["int k", *(f"const double *{name}" for name in STEP_ARGUMENTS), "double *result"]
    switch = ["switch (k) {", *cases, "    break;", "}"]
    newton = define("NEWTON_ITERATIONS", NEWTON_ITERATIONS if model.implicit else 1)
    return [*sections, syntax.definition("dynamics", parameters, switch), newton]


def _step(model: Model, transition: Transition) -> Expression:
    x, u, w, guess = symbols = symbolic.step_symbols(model)
    if (states := transition.states) is not None:
        guess = ca.fmin(ca.fmax(guess, states.lower), states.upper)
    value = symbolic.step(model, transition)(x, u, w, guess)
    return Expression.trace(symbols, value, "a step of the dynamics")
