"""Why no plan was found: the constraints that conflict, and the disturbances that force it."""

import math

import numpy as np

from offline.initial.optimistic import Relaxed
from offline.reduction.audit import Attempt
from offline.setting import Setting
from offline.tree.relaxation import ACCURACY
from uaro.arrays import Array, Indices
from uaro.errors import Conflict, Infeasible, LimitReached
from uaro.modelling.model import SEARCHED_HORIZON, Model
from uaro.modelling.paths import Paths
from uaro.worst_case.closed_loop import ClosedLoop, Flown
from uaro.worst_case.rows import COST, output_count

MOST_CONFLICTS = 6
INVOLVED = 1e-3  # of the largest multiplier
LARGEST_RELAXATION = 1e3  # of a constraint's size
EQUAL_DIGITS = 2  # of the logarithms of two relaxations that count as the same
FORCING = 0.99  # of the worst violation
SHOWN_SEQUENCES = 2
SHOWN_STEPS = 8


def of_time() -> LimitReached:
    return LimitReached(
        "no plan found: the time limit came before any had passed its checks. "
        "Allow more time, or lower the budget."
    )


def of_refutations() -> LimitReached:
    return LimitReached(
        "no plan found: the prover broke each one, with a worst case that the search had missed. "
        "Look for a narrow peak or a jump in the model, and smooth it."
    )


def of_enclosure(model: Model, bounds: Array, scales: Array) -> Infeasible:
    """A long tube needs a proof. `bounds` are the lowest that were proved for the outputs."""
    remedy = f"or plan at most {SEARCHED_HORIZON} steps, which need no proof."
    if not np.isfinite(bounds[1:]).all() or not (bounds[1:] > 0).any():
        return Infeasible(
            f"no plan found: a plan of {model.horizon} steps must be proved, and the prover found "
            "no bound on this loop, which is unstable or too far from linear. Shrink the sets, "
            + remedy
        )
    row = 1 + int((bounds / scales)[1:].argmax())
    broken, violation = model.constraints[row - 1], float(bounds[row])
    return Infeasible(
        f"no plan found: a plan of {model.horizon} steps must be proved, and at best "
        f"{broken.group or broken.name} at step {broken.step} is proved to within "
        f"{violation:.3g}. Relax it, shrink the sets, widen the inputs, {remedy}",
        constraint=broken.group or broken.name,
        step=broken.step,
        violation=violation,
    )


def of_relaxation(setting: Setting, relaxed: Relaxed) -> Infeasible:
    """Even the relaxed problem does not hold. Each suspect in turn is the only one to give way."""
    setting.progress("finding the constraints that conflict")
    evaluator, scaling, best = setting.evaluator, relaxed.scaling, relaxed.optima.best
    if math.isinf(best.slack):
        return _undefined(
            setting.model,
            best.paths,
            evaluator.outputs(best.paths.xs, best.paths.us, best.paths.ws),
        )
    sizes = scaling.sizes.outputs
    least = relaxed.relaxation.solve(
        best.paths, scaling, setting.clock.deadline, np.ones(len(sizes))
    )
    best = least if least.converged and not least.holds else best
    conflicts = []
    for rows in _suspects(setting.model, best.multipliers):
        give = np.zeros(len(sizes))
        give[rows] = sizes[rows].max() / sizes[rows]
        alone = relaxed.relaxation.solve(best.paths, scaling, setting.clock.deadline, give)
        values = evaluator.outputs(alone.paths.xs, alone.paths.us, alone.paths.ws).max(axis=0)
        others = np.delete(values / sizes, [COST, *rows]).max(initial=0.0)
        enough = (
            math.isfinite(alone.slack) and others <= ACCURACY and alone.slack < LARGEST_RELAXATION
        )
        conflicts.append((rows, float(values[rows].max()) if enough else None))
    outputs = evaluator.outputs(best.paths.xs, best.paths.us, best.paths.ws)
    return _explained(setting.model, best.paths, outputs, conflicts, sizes, "at least")


def of_attempt(loop: ClosedLoop, attempt: Attempt) -> Infeasible:
    """No policy was found that holds. The multipliers say, to first order, what would mend it."""
    model, count, sizes = loop.model, output_count(loop.model), loop.sizes.outputs
    paths = loop.paths(Flown(attempt.policy), attempt.found.scenarios)
    outputs = attempt.found.table[:, :count]
    if not np.isfinite(outputs).all():
        return _undefined(model, paths, outputs)
    violations = np.maximum(outputs.max(axis=0), 0.0)
    violations[COST] = 0.0
    prices = attempt.multipliers[:count] / sizes
    if not violations.any() or not prices @ violations:
        return LimitReached(
            "no plan found: the rounds ran out before any had passed its checks. "
            "Try another seed or budget."
        )
    conflicts: list[tuple[Indices, float | None]] = [
        (rows, float(max(prices @ violations / prices[rows].sum(), violations[rows].max())))
        for rows in _suspects(model, attempt.multipliers[:count])
    ]
    return _explained(model, paths, outputs, conflicts, sizes, "about")


def _suspects(model: Model, multipliers: Array) -> list[Indices]:
    """The constraints whose multipliers are largest: all rows of one name, or else single rows."""
    members: dict[str | int, list[int]] = {}
    for row, constraint in enumerate(model.constraints, start=1):
        members.setdefault(constraint.group or row, []).append(row)
    ranked = sorted(members.values(), key=lambda rows: -multipliers[rows].sum())
    least = INVOLVED * multipliers[ranked[0]].sum()
    return [np.array(rows) for rows in ranked[:MOST_CONFLICTS] if multipliers[rows].sum() >= least]


def _undefined(model: Model, paths: Paths, outputs: Array) -> Infeasible:
    """Of the first path that is not finite: where, and what led there."""
    finite = np.asarray(np.isfinite(paths.xs).all(axis=2))
    index = int((finite.all(axis=1) & np.isfinite(outputs).all(axis=1)).argmin())
    if finite[index].all():
        row = int(np.isfinite(outputs[index]).argmin())
        culprit = model.constraints[row - 1] if row else None
        what = culprit.group or culprit.name if culprit else "the cost"
        steps, cause = culprit.step if culprit else model.horizon, "a finite value"
    else:
        steps = int(finite[index].argmin())
        what = f"the state at step {steps}"
        cause = "a root inside `states`, or a finite value" if model.implicit else "a finite value"
    ws = paths.ws[[index], :, : model.layout.disturbances]
    shown = slice(max(steps, 1))
    return Infeasible(
        f"no plan found: at the best attempt, the model does not give {cause} for {what}, under "
        f"the disturbances {_shown(ws[:, shown])} and the inputs "
        f"{_shown(paths.us[[index], shown])}. Check it over all of U and W.",
        disturbances=ws.tolist(),
    )


def _explained(
    model: Model,
    paths: Paths,
    outputs: Array,
    relaxations: list[tuple[Indices, float | None]],
    sizes: Array,
    how_exact: str,
) -> Infeasible:
    worst = outputs.max(axis=0)

    def order(item: tuple[Indices, float | None]) -> tuple[float, int]:
        """The smallest relaxation for its most sensitive row; among equals, the earliest."""
        rows, amount = item
        share = math.inf if amount is None else max(amount / sizes[rows].min(), ACCURACY)
        return float(np.round(np.log(share), EQUAL_DIGITS)), int(rows[0])

    conflicts, leading = [], []
    for rows, amount in sorted(relaxations, key=order):
        leading.append(int(rows[worst[rows].argmax()]))
        constraint = model.constraints[leading[-1] - 1]
        conflicts.append(Conflict(constraint.group or constraint.name, constraint.step, amount))
    # A constraint that is in the conflict may itself hold.
    shown = next((row for row in leading if worst[row] > 0), 1 + int((worst / sizes)[1:].argmax()))
    broken, values = model.constraints[shown - 1], outputs[:, shown]
    first = Conflict(broken.group or broken.name, broken.step, None)
    violation = float(values.max())
    ws = paths.ws[:, : first.step, : model.layout.disturbances]
    forcing = np.unique(ws[values >= violation - (1 - FORCING) * abs(violation)], axis=0)
    under = f" under the disturbances {_shown(forcing)}" if first.step else ""
    unknown = ", or the noise, bias or constants," if model.uncertain else ""
    lines = [
        f"no plan found: at best, {first.constraint} at step {first.step} is violated by "
        f"{violation:.3g}{under}. "
        "What each constraint in the conflict would need, if it alone gave way:",
        *(f"  {_needed(conflict, how_exact)}" for conflict in conflicts),
        f"Relax one, shrink the disturbance set{unknown} or widen the inputs. The search is local: "
        "another seed may find a plan.",
    ]
    return Infeasible(
        "\n".join(lines),
        constraint=first.constraint,
        step=first.step,
        violation=violation,
        disturbances=forcing.tolist(),
        conflicts=conflicts,
    )


def _needed(conflict: Conflict, how_exact: str) -> str:
    amount = conflict.relaxation
    needed = "none found that is enough" if amount is None else f"{how_exact} {amount:.3g}"
    return f"{conflict.constraint} at step {conflict.step}: {needed}"


def _shown(sequences: Array) -> str:
    def step(w: Array) -> str:
        text = ", ".join(f"{value:.3g}" for value in w)
        return text if len(w) == 1 else f"({text})"

    cut = ", …" if sequences.shape[1] > SHOWN_STEPS else ""
    texts = (f"[{', '.join(step(w) for w in ws[:SHOWN_STEPS])}{cut}]" for ws in sequences)
    return " and ".join(list(dict.fromkeys(texts))[:SHOWN_SEQUENCES])
