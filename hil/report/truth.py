"""What a report says of a simulated flight, whose true state is known."""

from dataclasses import dataclass

from hil.judge import Judgement, judge
from hil.report import verdict
from hil.report.markup import Html, folded, section, table, tag
from hil.report.verdict import Verdict
from hil.true_path import TruePath
from onboard.flight_log import Flight
from uaro.settings import spell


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
    trimmed = None if wind is None else (wind.forward, wind.right)
    return Truth(path, judge(flight.plan, path, inputs, trimmed))


def qualified(said: Verdict, flight: Flight, truth: Truth) -> Verdict:
    """The flight's own verdict, with what was true."""
    found, tone = truth.judgement, said.tone
    sentence = f"{said.sentence} In truth it kept every limit." if found.held else said.sentence
    if found.broken:
        breaches = "; ".join(margin.breach for margin in found.broken)
        tone, sentence = "bad", f"{said.sentence} In truth {breaches}."
        if flight.summary.get("guarantee_held") is True:
            sentence = f"The guarantee was said to hold, and did not: in truth {breaches}."
    return Verdict(tone, f"Simulated flight. {sentence}", said.caveats)


def truth_section(truth: Truth) -> Html:
    finding = f"This flight was simulated, on {truth.path.rig}."
    body = []
    if margins := truth.judgement.margins:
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
