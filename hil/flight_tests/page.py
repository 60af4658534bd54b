"""A campaign's page: each limit's promised and true margin, and a link to each flight's report."""

from collections.abc import Sequence
from pathlib import Path
from urllib.parse import quote

import numpy as np
from matplotlib.axes import Axes

from hil.flight_tests import tally
from hil.flight_tests.trial import Result
from hil.judge import COST, Margin
from hil.report import charts, markup, words
from hil.report.markup import Html, section, table, tag
from uaro.naming import cost_is_depth
from uaro.plan import Plan

MOST_PANELS = 12
PANEL_IN = 1.05


def campaign_page(
    name: str, plan: Plan, planned: Sequence[Margin], results: Sequence[Result], folder: Path
) -> str:
    """`planned` are the plan's own margins. Links count from `folder`."""
    passed = sum(result.passed for result in results)
    counts = {
        "Passed": f"{passed} of {len(results)}",
        "Said to be held": sum(result.guarantee_held for result in results),
        "Held in truth": sum(result.truly_held is True for result in results),
        "Falsely held": sum(result.false_held for result in results),
    }
    promise = f"a cost of at most {words.number(plan.bound)}"
    if plan.route is not None:
        promise = f"a corridor of {plan.bound:g} m"
    elif cost_is_depth(plan.model):
        promise = f"a height of at least {words.promised_height(plan.bound)}"
    rigs = dict.fromkeys(str(result.trial.rig) for result in results)
    byline = [name, f"{plan.mission or 'the plan'} promises {promise}", f"on {' and '.join(rigs)}"]
    with charts.style():
        sections = [_margins(planned, results, folder), _cases(planned, results)]
    if passed < len(results):
        sections.insert(0, _faults(results, folder))
    return markup.page(
        f"Campaign {name}",
        "good" if passed == len(results) else "bad",
        tally.headline(results),
        " · ".join(byline),
        [(label, str(count)) for label, count in counts.items()],
        [*sections, _flights(planned, results, folder)],
    )


def _link(result: Result, folder: Path) -> str:
    if result.report is None:
        return result.trial.label
    return tag("a", result.trial.label, href=quote(result.report.relative_to(folder).as_posix()))


def _faults(results: Sequence[Result], folder: Path) -> Html:
    items = [
        tag("li", _link(result, folder), tag("div", result.fault, class_="lines"))
        for result in results
        if result.fault
    ]
    return section("faults", "What did not pass", "", tag("ul", *items))


def _margins(planned: Sequence[Margin], results: Sequence[Result], folder: Path) -> Html:
    rows, flown = [], []
    for promised in planned:
        found = sorted(tally.margins_of(results, promised.name), key=lambda pair: pair[0].value)
        row = [promised.name, promised.amount, *[words.NOT_KNOWN] * 3, ""]
        if found:
            (least, worst), (middle, _) = found[0], found[len(found) // 2]
            broken = sum(not margin.kept for margin, _ in found)
            amount = least.amount if least.kept else tag("strong", least.amount)
            row[2:] = amount, middle.amount, f"{broken} of {len(found)}", _link(worst, folder)
            flown.append(promised)
        rows.append(row)
    head = ("limit", "promised", "true, least", "true, median", "broken in", "tightest flight")
    body = [table(head, rows, numeric=range(1, 5))]
    if flown:
        figure, panels = charts.panels(min(len(flown), MOST_PANELS), PANEL_IN, columns=1)
        for axes, promised in zip(panels, flown, strict=False):
            _strip(axes, promised, tally.margins_of(results, promised.name))
        body.append(charts.inline(figure, "Each limit's true margin in each flight"))
    finding = (
        "A margin is the least room that was left to a limit, by the true state; that of the "
        f"{COST} is to the plan's bound. The promised one is from the plan's own worst cases. The "
        "guarantee is that none is negative: in flight the controller may spend the rest."
    )
    if COST not in (item.name for item in planned):
        finding = (
            "A margin is the least room that the true path left to what the route's plan proves. "
            "The guarantee is that none is negative."
        )
    return section("margins", "Margins", finding, *body)


def _strip(axes: Axes, promised: Margin, found: Sequence[tuple[Margin, Result]]) -> None:
    values = np.array([margin.value for margin, _ in found])
    held = np.array([result.guarantee_held for _, result in found])
    places = (np.arange(len(found)) + 0.5) / len(found)
    axes.plot(values[held], places[held], "o", color=charts.FLOWN, label="said to be held")
    if not held.all():
        others = values[~held], places[~held]
        axes.plot(*others, "o", color=charts.WARNING, fillstyle="none", label="any other flight")
    axes.axvline(0, color=charts.LIMIT, label="limit")
    axes.axvline(promised.value, color=charts.GOOD, linestyle="--", label="promised")
    unit = f" ({promised.unit})" if promised.unit else ""
    axes.set(title=markup.printable(promised.name)[:80] + unit, yticks=[], ylim=(1.15, -0.15))
    axes.spines["left"].set_visible(False)


def _cases(planned: Sequence[Margin], results: Sequence[Result]) -> Html:
    head, *rows = tally.cases(results, planned)
    finding = (
        "What the flight said, what was true, and the least true margins, over each one's seeds."
    )
    listing = table(head, rows, numeric=range(1, len(head)))
    return section("cases", "Cases", finding, listing)


def _flights(planned: Sequence[Margin], results: Sequence[Result], folder: Path) -> Html:
    names = tally.tightest(results, planned)
    rows = [
        [
            _link(result, folder),
            "passed" if result.passed else tag("strong", "failed"),
            " or ".join(result.trial.expect),
            tally.said(result),
            tally.TRUTHS[result.truly_held],
            *(tally.least_margin([result], name) for name in names),
        ]
        for result in results
    ]
    head = ["flight", "result", "expected", "said", "in truth", *names]
    listing = table(head, rows, numeric=range(5, len(head)))
    return section("flights", "Flights", "Each links to its report, with the true path.", listing)
