"""A campaign's results in words and in rows, for the terminal and for the page."""

from collections.abc import Sequence

from hil.flight_tests.trial import Result
from hil.judge import COST, Margin
from hil.report import words

VERDICTS = ("held", "void", "broken", "aborted", "refused", "failed")
MOST_MARGINS = 5  # as columns
TRUTHS = {True: "held", False: "broken", None: words.NOT_KNOWN}


def headline(results: Sequence[Result]) -> str:
    failed = sum(not result.passed for result in results)
    false = sum(result.false_held for result in results)
    flights = words.counted(len(results), "simulated flight")
    if not failed:
        return f"The campaign passed: {flights}, and none was falsely said to be held."
    falsely = f", {false:,} of them said to be held and covered, and broken in truth" * bool(false)
    return f"The campaign failed: {failed:,} of {flights} did not pass{falsely}."


def said(result: Result) -> str:
    uncovered = result.verdict == "held" and not result.covered
    return f"{result.verdict}{', not covered' * uncovered}"


def margins_of(results: Sequence[Result], name: str) -> list[tuple[Margin, Result]]:
    return [(m, r) for r in results for m in (*r.margins, *r.stopping) if m.name == name]


def tightest(results: Sequence[Result], planned: Sequence[Margin]) -> list[str]:
    """The names that get a column: the cost, and of too many constraints those nearest a limit."""
    least = {
        margin.name: min((m.value for m, _ in margins_of(results, margin.name)), default=1e300)
        for margin in planned
    }
    shown = sorted(least, key=lambda name: (name != COST, least[name]))[:MOST_MARGINS]
    stopping = dict.fromkeys(margin.name for result in results for margin in result.stopping)
    return [*(name for name in least if name in shown), *list(stopping)[:MOST_MARGINS]]


def least_margin(results: Sequence[Result], name: str) -> str:
    margins = [margin for margin, _ in margins_of(results, name)]
    return min(margins, key=lambda margin: margin.value).amount if margins else words.NOT_KNOWN


def cases(results: Sequence[Result], planned: Sequence[Margin]) -> list[list[str]]:
    """One row for the flights that differ only in their seed. The first row is the head."""
    by_case: dict[str, list[Result]] = {}
    for result in results:
        by_case.setdefault(result.trial.case, []).append(result)
    verdicts = [word for word in VERDICTS if any(result.verdict == word for result in results)]
    names = tightest(results, planned)
    rows = [["flights", "passed", *verdicts, "covered", "truly held", *names]]
    for case, some in by_case.items():
        counts = [sum(result.verdict == word for result in some) for word in verdicts]
        counts.append(sum(result.guarantee_held and result.covered for result in some))
        counts.append(sum(result.truly_held is True for result in some))
        passed = f"{sum(result.passed for result in some)} of {len(some)}"
        rows.append([case, passed, *map(str, counts), *(least_margin(some, n) for n in names)])
    return rows
