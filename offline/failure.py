"""Saying why no plan was found: the constraint, the step, and the disturbances that force it."""

import numpy as np

from offline.closed_loop import COST, ClosedLoop
from offline.local_reduction import Attempt
from offline.tree_problem import TreeSolution
from uaro.arrays import Array
from uaro.errors import Infeasible, LimitReached
from uaro.evaluation import Evaluator
from uaro.model import Model

SHOWN_SEQUENCES = 2
SHOWN_STEPS = 8


def of_time() -> LimitReached:
    return LimitReached(
        "no plan found: the time limit came before any had passed its checks. "
        "Allow more time, or lower the budget."
    )


def of_tree(evaluator: Evaluator, solution: TreeSolution, scales: Array) -> Infeasible:
    paths = solution.paths
    outputs = evaluator.outputs(paths.scenarios.xs, paths.us, paths.scenarios.ws)
    outputs[~np.isfinite(paths.scenarios.xs).all(axis=(1, 2)), COST] = np.nan
    return _explained(evaluator.model, outputs, paths.scenarios.ws, scales)


def of_attempt(loop: ClosedLoop, attempt: Attempt, scales: Array) -> Infeasible:
    flown = ClosedLoop(loop.evaluator, clip=True)
    rollouts = flown.run(attempt.policy, attempt.worst.scenarios + attempt.cases.scenarios)
    outputs = rollouts.rows[:, : loop.outputs]
    return _explained(loop.model, outputs, rollouts.scenarios.ws, scales[: loop.outputs])


def _explained(model: Model, outputs: Array, ws: Array, scales: Array) -> Infeasible:
    broken = ~np.isfinite(outputs).all(axis=1)
    if broken.any():
        cause = "a root inside `states`, or a finite value" if model.implicit else "a finite value"
        return Infeasible(
            f"no plan found: the model does not give {cause} under the disturbances "
            f"{_shown(ws[broken][:1])}. Check it over all of U and W.",
            disturbances=ws[broken][:1].tolist(),
        )
    worst = (outputs / scales).max(axis=0)[1:]
    if not len(worst) or worst.max() <= 0:
        return LimitReached(
            "no plan found: the rounds ran out before any had passed its checks. "
            "Try another seed or budget."
        )
    # The least violation is spread over several constraints; the earliest is nearest its cause.
    tied = np.flatnonzero(worst >= 0.99 * worst.max())
    index = int(tied[np.argmin(np.array(model.constraint_steps)[tied])])
    constraint, values = model.constraints[index], outputs[:, index + 1]
    forcing = np.unique(ws[values >= 0.99 * values.max(), : constraint.step], axis=0)
    under = f" under the disturbances {_shown(forcing)}" if constraint.step else ""
    return Infeasible(
        f"no plan found: at best, {constraint.name} at step {constraint.step} is violated by "
        f"{values.max():.3g}{under}. Relax it, shrink the disturbance set or widen the inputs. "
        "The search is local: another seed may find a plan.",
        constraint=constraint.name,
        step=constraint.step,
        violation=float(values.max()),
        disturbances=forcing.tolist(),
    )


def _shown(sequences: Array) -> str:
    def step(w: Array) -> str:
        text = ", ".join(f"{value:.3g}" for value in w)
        return text if len(w) == 1 else f"({text})"

    cut = ", …" if sequences.shape[1] > SHOWN_STEPS else ""
    return " and ".join(
        f"[{', '.join(step(w) for w in ws[:SHOWN_STEPS])}{cut}]"
        for ws in sequences[:SHOWN_SEQUENCES]
    )
