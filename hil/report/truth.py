"""What a report says of a simulated flight, whose true state is known."""

from dataclasses import dataclass

import numpy as np

from hil.judge import Judgement, judge
from hil.report import verdict
from hil.report.markup import Html, folded, section, table, tag
from hil.report.verdict import Verdict
from hil.route_judge import judge_route
from hil.true_path import TruePath
from onboard.flight_log import Flight
from uaro.models.settings import spell
from uaro.vehicle import STATE_SIGNALS


@dataclass(frozen=True)
class Truth:
    path: TruePath
    judgement: Judgement


def judged(flight: Flight) -> Truth | None:
    """None unless a campaign flew it."""
    if (path := TruePath.load(flight.folder)) is None:
        return None
    # A flight that was cut short gave up the vehicle somewhere in its last step.
    ended = flight.summary.get("cost") is not None
    inputs, wind = flight.inputs if ended else flight.inputs[:-1], verdict.steady_wind(flight)
    if flight.plan.route is not None:
        return Truth(path, judge_route(flight.plan.route, path, inputs))
    trimmed = None if wind is None else (wind.forward, wind.right)
    return Truth(path, judge(flight.plan, path, inputs, trimmed))


def estimate_error_m(flight: Flight, truth: Truth) -> float | None:
    """The furthest that the measured position was from the true one, at the samples."""
    found, model = truth.judgement, flight.plan.model
    assert model.vehicle is not None and model.step_s is not None
    if not len(found.time_s):
        return None
    samples_s = np.arange(round(found.time_s[-1] / model.step_s) + 1) * model.step_s
    squares = np.zeros(len(samples_s))
    for index, signal in enumerate(model.vehicle.states):
        if STATE_SIGNALS[signal.name] == "m":
            true = np.interp(samples_s, found.time_s, found.states[:, index])
            squares += ((flight.states[: len(samples_s), index] - true) / signal.scale) ** 2
    return float(np.sqrt(np.nan_to_num(squares).max()))


def qualified(said: Verdict, flight: Flight, truth: Truth) -> Verdict:
    """The flight's own verdict, with what was true."""
    found, tone = truth.judgement, said.tone
    sentence = f"{said.sentence} In truth it kept every limit." if found.held else said.sentence
    if passed := "; ".join(margin.breach for margin in found.stopping if not margin.kept):
        tone = "doubt" if tone == "good" else tone
        sentence += f" After its end, {passed.replace(', stopping', '')}."
    if found.broken:
        breaches = "; ".join(margin.breach for margin in found.broken)
        tone, sentence = "bad", f"{said.sentence} In truth {breaches}."
        if flight.summary.get("guarantee_held") is True:
            sentence = f"The guarantee was said to hold, and did not: in truth {breaches}."
    return Verdict(tone, f"Simulated flight. {sentence}", said.caveats)


def truth_section(flight: Flight, truth: Truth) -> Html:
    finding = f"This flight was simulated, on {truth.path.rig}."
    if (error_m := estimate_error_m(flight, truth)) is not None:
        finding += f" Its estimated position was up to {error_m:.2f} m from the true one."
    body = []
    if margins := truth.judgement.margins + truth.judgement.stopping:
        finding += (
            " By its true state, this was the least room left to the bound and to each limit."
        )
        rows = [
            [m.name, m.amount if m.kept else tag("strong", m.amount), f"{m.time_s:.2f} s"]
            for m in margins
        ]
        body.append(table(("limit", "true margin", "at"), rows, numeric=(1, 2)))
    settings = [(str(key), spell(value)) for key, value in truth.path.settings.items()]
    body.append(folded("The campaign's settings", table(("key", "value"), settings)))
    return section("truth", "In truth", finding, *body)
