"""What the report's figures share: their look, thinning long series, and becoming inline SVG."""

import contextlib
import io
import re
import warnings
from collections.abc import Iterator
from typing import Any

import matplotlib.style
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from numpy.typing import NDArray

from hil.report.markup import Html, tag
from uaro.arrays import Array

FLOWN, PLANNED, LIMIT, ALLOWED = "#1f5fa8", "#9aa5b4", "#b93226", "#edf6f0"
WARNING, GOOD, TRUE = "#d98a00", "#1d7a46", "#c2389a"
WIDTH_IN = 10.0
MOST_POINTS = 2000

_STYLE = {
    "svg.fonttype": "none",
    "text.parse_math": False,  # a user's names stay text, dollar signs and all
    "font.size": 9.5,
    "axes.titlesize": 9.5,
    "axes.titlelocation": "left",
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.edgecolor": "#9aa5b4",
    "axes.labelcolor": "#3b4554",
    "axes.formatter.useoffset": False,
    "axes.axisbelow": True,
    "xtick.color": "#5b6675",
    "ytick.color": "#5b6675",
    "legend.frameon": False,
    "lines.linewidth": 1.5,
    "lines.markersize": 5,
}


@contextlib.contextmanager
def style() -> Iterator[None]:
    """Figures are drawn inside this, whatever the user's own matplotlib settings are."""
    with matplotlib.style.context(["default", _STYLE]), warnings.catch_warnings():
        # The browser sets the text, with fonts that matplotlib need not have.
        warnings.filterwarnings("ignore", message="Glyph .* missing")
        warnings.filterwarnings("ignore", message="constrained_layout not applied")
        yield


def new_figure(height_in: float) -> Figure:
    return Figure((WIDTH_IN, height_in), layout="constrained")


def panels(count: int, row_in: float, columns: int = 3) -> tuple[Figure, list[Axes]]:
    columns = min(count, columns)
    rows = -(-count // columns)
    figure = new_figure(0.5 + row_in * rows)
    return figure, [figure.add_subplot(rows, columns, index + 1) for index in range(count)]


def inline(figure: Figure, description: str, legend: bool = True) -> Html:
    entries = {
        label: handle
        for axes in figure.axes
        for handle, label in zip(*axes.get_legend_handles_labels(), strict=True)
    }
    if legend and entries:
        figure.legend(entries.values(), entries, loc="outside lower center", ncols=5)
    drawn = io.StringIO()
    # Ids are shared by the whole page, so each figure salts its own.
    with matplotlib.rc_context({"svg.hashsalt": description}):
        nothing = dict.fromkeys(("Creator", "Date", "Format", "Type"))
        figure.savefig(drawn, format="svg", metadata=nothing)
    svg = drawn.getvalue()
    svg = re.sub(r' xmlns(:xlink)?="[^"]*"|(?<=<g) id="[^"]*"', "", svg[svg.index("<svg") :])
    # It takes the focus, by which a tap enlarges it on a phone.
    return tag("figure", Html(svg), class_="wide", role="img", aria_label=description, tabindex="0")


def finite(values: NDArray[Any]) -> Array:
    with np.errstate(invalid="ignore"):
        floats = values.astype(float)
    floats[~np.isfinite(floats)] = np.nan
    return floats


def thinned(time_s: Array, values: Array) -> tuple[Array, Array]:
    """At most about `MOST_POINTS`, keeping every peak, with the line broken at long silences."""
    good = np.isfinite(values)
    time_s, values = time_s[good], values[good]
    if len(values) < 2:
        return time_s, values
    steps_s = np.diff(time_s)
    silence_s = max(2.5, 5 * float(np.median(steps_s)), (time_s[-1] - time_s[0]) / MOST_POINTS)
    breaks_s = time_s[:-1][steps_s > silence_s] + silence_s / 2
    if len(values) > MOST_POINTS:
        size = -(-2 * len(values) // MOST_POINTS)
        rows = np.pad(values, (0, -len(values) % size), mode="edge").reshape(-1, size)
        peaks = np.array([rows.argmin(axis=1), rows.argmax(axis=1)]) + size * np.arange(len(rows))
        kept = np.unique(np.append(peaks, [0, len(values) - 1]))
        breaks_s = breaks_s[:MOST_POINTS]
        time_s, values = time_s[kept], values[kept]
    at = np.searchsorted(time_s, breaks_s)
    return np.insert(time_s, at, breaks_s), np.insert(values, at, np.nan)
