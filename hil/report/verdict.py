"""Did the guarantee hold, and if not, why: the words at the top of a flight's report."""

import math
from dataclasses import dataclass

import numpy as np

from hil.report import estimate, words
from onboard.flight import accuracy
from onboard.flight.verdict import (
    caveats,
    proof_sentence,
    result_clause,
    stop_clause,
)
from onboard.flight.wind import Wind
from onboard.flight_log import Flight
from uaro.arrays import Array
from uaro.modelling.model import Model
from uaro.models import MODELS
from uaro.plan import Plan
from uaro.vehicle import Vehicle

TOLERANCE = 1e-3


@dataclass(frozen=True)
class Verdict:
    tone: str  # "good", "doubt" or "bad"
    sentence: str
    caveats: tuple[str, ...] = ()

    @property
    def text(self) -> str:
        return " ".join([self.sentence, *self.caveats])


@dataclass(frozen=True)
class Excursion:
    """The furthest that the path went past a limit on one state."""

    state: int
    amount: float
    time_s: float  # since the first sample
    outside: Array  # which points of the path are past it


def result(flight: Flight, key: str) -> float:
    value = flight.summary.get(key)
    return float(value) if isinstance(value, int | float) else math.nan


def void_cause(flight: Flight) -> str | None:
    cause = flight.summary.get("void") or next(filter(None, flight.voids), None)
    return words.clause(cause) if cause else None


def steady_wind(flight: Flight) -> Wind | None:
    noted = flight.notes.get("steady_wind")
    parts = [noted.get(axis) for axis in ("forward", "right")] if isinstance(noted, dict) else []
    numbers = [part for part in parts if isinstance(part, float) and math.isfinite(part)]
    return Wind(*numbers) if len(numbers) == 2 else None


def judge(flight: Flight) -> Verdict:
    judged, vehicle = _judge_guarantee(flight), flight.plan.model.vehicle
    if vehicle is None or not flight.steps:
        return judged
    sideways_m, uncovered = estimate.largest_sideways_m(flight), estimate.uncovered(flight, vehicle)
    doubtful = accuracy.is_warning(uncovered) or _left_corridor(flight.plan, vehicle, sideways_m)
    stopped = None
    if flight.summary.get("outcome") == "completed":
        model, last, stop = flight.plan.model, flight.states[-1], estimate.stop_of(flight)
        stopped = stop_clause(model, last, stop)
        doubtful |= bool(stop and stop.past_wall(model, last))
    sentences = caveats(vehicle, sideways_m, steady_wind(flight), uncovered, stopped)
    tone = "doubt" if doubtful and judged.tone == "good" else judged.tone
    return Verdict(tone, judged.sentence, (*judged.caveats, *sentences, _proof(flight)))


def _proof(flight: Flight) -> str:
    steps = result(flight, "proved_steps")
    return proof_sentence(flight.plan.proved, int(steps) if steps >= 0 else None, flight.steps)


def _left_corridor(plan: Plan, vehicle: Vehicle, sideways_m: float | None) -> bool:
    """Whether a planar flight went further sideways than its corridor's half-width."""
    forward = vehicle.state_index("forward")
    if sideways_m is None or forward is None or vehicle.state_index("right") is not None:
        return False
    lower, upper = (limits[forward] for limits in walls(plan))
    return bool(sideways_m > (upper - lower) / 2 / abs(vehicle.states[forward].scale))


def unfinished(flight: Flight) -> Verdict:
    """Of a flight that was refused or aborted, or whose log has no result."""
    outcome, void = flight.summary.get("outcome"), void_cause(flight)
    reason = words.clause(flight.summary.get("reason") or "no reason was recorded")
    progress = f"after {flight.steps} of {words.counted(flight.plan.model.horizon, 'step')}"
    if outcome == "refused":
        return Verdict("doubt", f"The flight was refused: {reason}.")
    if outcome == "aborted":
        return Verdict("bad", f"The flight was aborted {progress}: {reason}.")
    why = f"was void ({void})" if void else "cannot be judged"
    return Verdict(
        "doubt",
        f"The log ends {progress} with no result, as after a kill, a power cut or a full "
        f"disk, so the guarantee {why}.",
    )


def _judge_guarantee(flight: Flight) -> Verdict:
    if flight.summary.get("outcome") != "completed":
        return unfinished(flight)
    void = void_cause(flight)
    cost, violation = result(flight, "cost"), result(flight, "worst_violation")
    reached = result_clause(flight.plan, cost)
    # With noise, bias or constants, the result is that of one path which explains the measurements.
    fitted = "on the path fitted to the measurements, " if flight.plan.model.uncertain else ""
    reached = fitted + reached
    if flight.summary.get("guarantee_held") is True:
        if strayed := excursions(flight):
            when = "" if fitted else "between samples, "
            reached += f"; but {when}{excursion_clause(flight, strayed[0])}"
        return Verdict("good", f"The guarantee held: {reached}.")
    broke = violation > TOLERANCE
    limits = ""
    if broke:
        # The fitted path is not logged, and the measured one may be worst elsewhere.
        name = "a constraint" if fitted else _worst_constraint(flight)
        limits = f"{fitted}{name} was broken by {words.number(violation, 2)}"
    if void:
        then = limits or reached
        kept = not broke and cost <= flight.plan.bound + TOLERANCE
        return voided("doubt" if kept else "bad", void, then)
    return Verdict("bad", f"The guarantee did not hold: {limits or reached}.")


def voided(tone: str, cause: str, then: str, *caveats: str) -> Verdict:
    """The headline is the first sentence of `cause`. `then` is a clause on what was reached."""
    first, _, rest = cause.partition(". ")
    small = [f"{rest}."] * bool(rest) + [f"{then[0].upper()}{then[1:]}.", *caveats]
    return Verdict(tone, f"The guarantee was void: {first}.", tuple(small))


def _worst_constraint(flight: Flight) -> str:
    from uaro.modelling.evaluation import (
        Evaluator,  # CasADi takes a while to load, and is seldom needed
    )

    model, flown = flight.plan.model, (flight.states, flight.inputs, flight.disturbances)
    if flight.steps == model.horizon:
        values = Evaluator(model).outputs(*(part[None] for part in flown))[0, 1:]
        if (values > TOLERANCE).any():
            worst = model.constraints[np.nanargmax(values)]
            return f"the constraint {worst.name} at step {worst.step}"
    return "a constraint"


def excursion_clause(flight: Flight, item: Excursion) -> str:
    model = flight.plan.model
    amount = f"{words.number(item.amount, 2)}{words.state_unit(model, item.state)}"
    return f"{measured_name(model, item.state)} went {amount} past its limit at {item.time_s:.2f} s"


def measured_name(model: Model, index: int) -> str:
    """A plan with noise or bias is about the true state, which a measurement need not be."""
    return f"{'the measured ' if model.uncertain else ''}{model.state_names[index]}"


def walls(plan: Plan) -> tuple[Array, Array]:
    """For each state, the lower and upper limit that every sample after the start shares."""
    lower, upper = plan.model.state_limits()
    lower, upper = lower[1:].min(axis=0), upper[1:].max(axis=0)
    if plan.mission in MODELS and plan.parameters.get("between_samples") and not plan.model.path:
        # The first release had no path constraints, and kept the samples clear of the real wall.
        lower[0], upper[0] = -plan.parameters["c"], plan.parameters["c"]
    return lower, upper


def manoeuvre(flight: Flight) -> tuple[Array, Array]:
    """Every state measured from the first sample to the last, with its time since the first."""
    known_s = flight.time_s[np.isfinite(flight.time_s)]
    time_s = np.concatenate([flight.path_time_s, flight.time_s])
    states = np.vstack([flight.path, flight.states])
    time_s = time_s - (known_s[0] if len(known_s) else np.nan)
    end_s = flight.plan.model.horizon * (flight.plan.model.step_s or np.inf)
    rows = np.flatnonzero((time_s >= 0) & (time_s <= end_s + 1e-6) & ~np.isnan(states).all(axis=1))
    rows = rows[np.argsort(time_s[rows], kind="stable")]
    return time_s[rows], states[rows]


def excursions(flight: Flight) -> list[Excursion]:
    time_s, states = manoeuvre(flight)
    lower, upper = walls(flight.plan)
    past = np.nan_to_num(np.maximum(lower - states, states - upper), nan=-np.inf)
    if flight.plan.model.horizon == 1:
        return []  # a limit on the only sample says nothing of the way there
    return [
        Excursion(index, float(column.max()), float(time_s[column.argmax()]), column > TOLERANCE)
        for index, column in enumerate(past.T)
        if (column > TOLERANCE).any()
    ]
