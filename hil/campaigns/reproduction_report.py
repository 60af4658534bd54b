"""The reproduction's table, and its figure of the mean γ by step."""

import io
from collections.abc import Sequence

from matplotlib.figure import Figure

from hil.campaigns.reproduction import PAPER, Result

HEADER = (
    "scenario",
    "method",
    "source",
    "guaranteed, m",
    "mean, m",
    "γ(0) − J, m",
    "time a run, s",
    "runs broken",
)
COLOURS = {"uaro": "#1f5fa8", "ro": "#d9822b"}
NOTE = (
    "The paper says only “a midpoint rule”, and neither midpoint rule gives its table. With a\n"
    "tenth of its w_max, the implicit rule gives its pattern but not its numbers. “None found” is\n"
    "the result of a local search. The paper's times are from its own machine."
)


def table(results: Sequence[Result]) -> str:
    """In Markdown, padded so that it also reads in a terminal."""
    rows: list[tuple[str, ...]] = [HEADER]
    for scenario, method in dict.fromkeys((item.scenario, item.method) for item in results):
        rows.append((str(scenario), method.upper(), "the paper", *_published(scenario, method)))
        rows += [
            ("", "", item.reading.name, *_measured(item))
            for item in results
            if (item.scenario, item.method) == (scenario, method)
        ]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    rows.insert(1, tuple("-" * width for width in widths))
    return "\n".join(f"| {' | '.join(map(str.ljust, row, widths))} |" for row in rows)


def _published(scenario: int, method: str) -> tuple[str, ...]:
    paper = PAPER.get((scenario, method))
    if paper is None:
        return "none found", "", "", "", ""
    heights = paper.guaranteed_height_m, paper.mean_height_m, paper.gap_m
    return *(f"{height:.2f}" for height in heights), f"{paper.run_s:.1f}", ""


def _measured(result: Result) -> tuple[str, ...]:
    found = result.statistics
    if found is None:
        return "none found", "", "", "", ""
    heights = -found.bound, -found.mean_cost, found.bound - found.mean_cost
    cells = *(f"{height:.2f}" for height in heights), f"{found.mean_run_ms / 1e3:.4f}"
    return *cells, f"{found.broken_runs} of {found.runs}"


def figure(results: Sequence[Result]) -> bytes:
    """A PNG with one panel for each reading of scenario 1, the one that the paper draws."""
    drawn = [item for item in results if item.scenario == results[0].scenario]
    readings = list(dict.fromkeys(item.reading for item in drawn))
    picture = Figure((max(7.0, 3.7 * len(readings)), 4.4), layout="constrained")
    panels = picture.subplots(1, len(readings), sharey=True, squeeze=False)[0]
    for item in drawn:
        axes, colour = panels[readings.index(item.reading)], COLOURS[item.method]
        name = item.method.upper()
        if found := item.statistics:
            axes.plot(found.mean_bound_by_step, ".-", color=colour, label=f"{name}: mean γ")
            axes.axhline(found.mean_cost, color=colour, linestyle=":", label=f"{name}: mean J")
        else:
            place = 0.97, 0.97 - 0.07 * list(COLOURS).index(item.method)
            text = f"{name}: no plan found"
            axes.annotate(text, place, xycoords="axes fraction", ha="right", va="top", color=colour)
        if paper := PAPER.get((item.scenario, item.method)):
            label = f"{name}: the paper's γ(0)"
            axes.plot(0, -paper.guaranteed_height_m, "D", color=colour, mfc="none", label=label)
        axes.set(title=item.reading.name, xlabel="step k", xticks=range(5), xlim=(-0.3, 4.3))
        axes.spines[["top", "right"]].set_visible(False)
    panels[0].set_ylabel("γ: bound on −height, m")
    entries = {
        label: handle
        for axes in panels
        for handle, label in zip(*axes.get_legend_handles_labels(), strict=True)
    }
    labels = sorted(entries, key=lambda label: label.split(": ")[1])
    handles = [entries[label] for label in labels]
    picture.legend(handles, labels, loc="outside lower center", ncols=3, frameon=False)
    picture.suptitle(f"Scenario {drawn[0].scenario}: the mean bound at each step")
    data = io.BytesIO()
    picture.savefig(data, format="png", dpi=110)
    return data.getvalue()
