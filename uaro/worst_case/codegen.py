"""A model as C: CasADi writes its functions and derivatives, and a table hands them to the search.

Only numbers and operations of the model reach the source, never a user's names.
"""

import casadi as ca

from uaro.modelling import kinks, step_kinks, symbolic
from uaro.modelling.model import Model

ELEMENTARY_WORK = 7  # what a sine or an exponential costs, in additions
ARITHMETIC_WORK = 0.22  # several run at once
_ELEMENTARY = {
    getattr(ca, f"OP_{name.upper()}")
    for name in ("exp", "log", "pow", "constpow", "sin", "cos", "tan", "tanh", "atan", "atan2")
}


def model_source(model: Model) -> str:
    steps = step_kinks.rounded_steps(model)
    adjoints = [symbolic.adjoint(step, f"{step.name()}_adjoint") for step in steps]
    outputs = kinks.rounded_outputs(model)
    functions = [*steps, *adjoints, outputs, symbolic.adjoint(outputs, "outputs_adjoint")]
    if model.ode is not None:
        functions.append(symbolic.flow(model.ode, model))
    generator = ca.CodeGenerator("model", {"with_export": False})
    for function in functions:
        generator.add(function)
    return f"""#include <math.h>
#include "trigonometry.h"
#define sin(angle) point_on_circle(angle).sine
#define cos(angle) point_on_circle(angle).cosine

{generator.dump()}
#include "model.h"

static const generated steps[] = {{{", ".join(step.name() for step in steps)}}};
static const generated adjoints[] = {{{", ".join(adjoint.name() for adjoint in adjoints)}}};

const model_functions uaro_model = {{
    steps, adjoints, outputs, outputs_adjoint, {"0" if model.ode is None else "flow"},
    {max(map(_work, steps))}, {_work(outputs)}}};
"""


def _work(function: ca.Function) -> int:
    count = function.n_instructions()
    elementary = sum(function.instruction_id(k) in _ELEMENTARY for k in range(count))
    return int(ARITHMETIC_WORK * count + ELEMENTARY_WORK * elementary)
