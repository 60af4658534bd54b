"""`uaro prove`: prove a plan's claim, refute it, or say how far the proof got."""

import argparse
import dataclasses
import decimal
import math

from offline.proving.proof import DEFAULT_TIME_LIMIT_S, Proof, Row, prove
from uaro.arrays import Array
from uaro.plan import Plan
from uaro.shell.command import Answer, progress

ROWS_SHOWN = 5


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("plan", metavar="PLAN")
    parser.add_argument(
        "--time-limit",
        type=float,
        default=DEFAULT_TIME_LIMIT_S,
        metavar="S",
        help=f"then say what is proved so far (default: {DEFAULT_TIME_LIMIT_S:g})",
    )
    parser.add_argument(
        "--workers", type=int, metavar="N", help="threads (default: one for each core)"
    )


def run(arguments: argparse.Namespace) -> Answer:
    plan = Plan.load(arguments.plan)
    with progress("Proving") as show:
        proof = prove(plan, arguments.time_limit, workers=arguments.workers, progress=show)
    return Answer(proof.proved, dataclasses.asdict(proof), _text(proof, plan))


def _text(proof: Proof, plan: Plan) -> str:
    if plan.route is not None:
        from offline.route import picture
        from offline.route.proof import unproved as first_unproved

        if not proof.proved:
            return f"Not proved: {first_unproved(plan, proof)}. Run `uaro plan` again."
        headline = f"Proved: the route keeps its promise ({proof.seconds:.3g} s)."
        return "\n".join(
            [headline, *(f"  {name:<25}{text}" for name, text in picture.promises(plan.route))]
        )
    facts = {"plan's bound": f"{proof.bound:.6g}", "tolerance": _tolerances(proof)}
    if proof.counterexample is not None:
        return _refuted(proof, plan, facts)
    facts["cost at most"] = _rounded_up(proof.proved_bound, 7)
    if plan.model.constraints:
        facts["violation at most"] = _rounded_up(proof.proved_violation, 3)
    effort = f"{proof.seconds:.3g} s, {proof.boxes:,} {'box' if proof.boxes == 1 else 'boxes'}"
    if proof.proved:
        claim = "the plan's policy keeps its bound and every constraint, within the tolerance"
        return _page(f"Proved: {claim} ({effort}).", facts)
    if unproved := [row for row in proof.rows if not row.proved]:
        facts["not proved"] = _names(unproved)
    advice = "Give it a longer --time-limit, or plan with slightly tighter limits."
    if proof.obstacles:
        facts["could not enclose"] = "; ".join(proof.obstacles)
        advice = "If a longer --time-limit does not help, keep the model clear of what is named."
    return _page(f"Undecided: neither a proof nor a counterexample ({effort}).", facts, advice)


def _refuted(proof: Proof, plan: Plan, facts: dict[str, str]) -> str:
    disturbances, states = proof.counterexample, proof.counterexample_states
    assert disturbances is not None and states is not None
    broken = [row for row in proof.rows if row.counterexample is not None]
    row = max(broken, key=lambda row: (row.worst_found - row.limit) / abs(row.tolerance))
    breach = f"{_label(row)} is broken by {row.worst_found:.3g}"
    if math.isinf(row.worst_found):
        breach = f"a state or {_label(row)} is not finite"
    elif row is proof.rows[0]:
        breach = f"the cost reaches {row.worst_found:.6g}"
    if plan.model.start.wide.any():
        facts["start"] = _vector(states[0])
    facts["disturbances"] = " ".join(map(_vector, disturbances))
    for name, values in (
        ("constants", row.counterexample_constants),
        ("bias", row.counterexample_bias),
    ):
        if values is not None:
            facts[name] = _vector(values)
    if row.counterexample_noise is not None:
        facts["noise"] = " ".join(map(_vector, row.counterexample_noise))
    if plan.model.implicit:
        facts["their states"] = " ".join(map(_vector, states))
    if len(broken) > 1:
        facts["also broken"] = _names([other for other in broken if other is not row])
    return _page(f"Refuted: {breach}.", facts, "Do not rely on this plan.")


def _page(headline: str, facts: dict[str, str], *advice: str) -> str:
    return "\n".join([headline, *(f"  {name:<19}{text}" for name, text in facts.items()), *advice])


def _tolerances(proof: Proof) -> str:
    cost, *others = (row.tolerance for row in proof.rows)
    if all(other == cost for other in others):
        return f"{cost:.3g}"
    return f"{cost:.3g} on the cost, and at most {max(others):.3g} on a constraint"


def _label(row: Row) -> str:
    return "the cost" if row.name == "cost" else f"{row.name} at step {row.step}"


def _names(rows: list[Row]) -> str:
    more = f" and {len(rows) - ROWS_SHOWN} more" if len(rows) > ROWS_SHOWN else ""
    return ", ".join(map(_label, rows[:ROWS_SHOWN])) + more


def _rounded_up(value: float, digits: int) -> str:
    if not math.isfinite(value):
        return "no limit proved"
    rounded = decimal.Context(digits, decimal.ROUND_CEILING).create_decimal_from_float(value)
    return f"{float(rounded):.{digits}g}"


def _vector(values: Array) -> str:
    text = ", ".join(f"{value:.6g}" for value in values)
    return f"({text})" if len(values) > 1 else text
