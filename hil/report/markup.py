"""HTML in which text stays text: whatever is not `Html` already is escaped."""

import html
import re
from collections.abc import Iterable, Sequence
from importlib import resources

LONGEST_TEXT = 2000
# Control characters, lone surrogates, and marks that reverse the text around them.
_UNPRINTABLE = re.compile("[\x00-\x08\x0b-\x1f\x7f-\x9f\ud800-\udfff\u202a-\u202e\u2066-\u2069]")


class Html(str):
    """Markup that is safe as it stands."""


def printable(text: str) -> str:
    text = _UNPRINTABLE.sub("\ufffd", text)
    return text if len(text) <= LONGEST_TEXT else f"{text[:LONGEST_TEXT]}…"


def join(parts: Iterable[str]) -> Html:
    return Html("".join(p if isinstance(p, Html) else html.escape(printable(p)) for p in parts))


def tag(name: str, *children: str, **attributes: str) -> Html:
    """`class_` stands for `class`."""
    pairs = "".join(
        f' {key.rstrip("_").replace("_", "-")}="{html.escape(value)}"'
        for key, value in attributes.items()
        if value
    )
    return Html(f"<{name}{pairs}>{join(children)}</{name}>")


def section(key: str, title: str, finding: str, *body: str) -> Html:
    return tag("section", tag("h2", title), tag("p", finding), *body, id=key)


def folded(title: str, *body: str) -> Html:
    return tag("details", tag("summary", title), *body)


def table(head: Sequence[str], rows: Iterable[Sequence[str]], numeric: Iterable[int] = ()) -> Html:
    right = set(numeric)

    def row(cell: str, texts: Sequence[str]) -> Html:
        cells = (tag(cell, text, class_="number" * (i in right)) for i, text in enumerate(texts))
        return tag("tr", *cells)

    body = tag("tbody", *(row("td", texts) for texts in rows))
    return tag("div", tag("table", tag("thead", row("th", head)), body), class_="wide")


def page(
    title: str,
    tone: str,
    verdict: str,
    byline: str,
    figures: Sequence[tuple[str, str]],
    sections: Iterable[Html],
    caveats: Sequence[str] = (),
) -> str:
    """`figures` are the headline numbers, each with its label."""
    style = resources.files(__package__).joinpath("style.css").read_text(encoding="utf-8")
    tiles = (tag("div", tag("dt", label), tag("dd", value)) for label, value in figures)
    small_print = [" ", tag("small", " ".join(caveats))] if caveats else []
    heading = tag("h1", verdict, *small_print, id="verdict")
    header = tag("header", heading, tag("p", byline), tag("dl", *tiles), class_=tone)
    return (
        '<!doctype html>\n<html lang="en"><head><meta charset="utf-8">'
        '<meta name="viewport" content="width=device-width, initial-scale=1">'
        '<meta http-equiv="Content-Security-Policy" '
        "content=\"default-src 'none'; style-src 'unsafe-inline'; img-src data:\">"
        f'{tag("title", title)}<link rel="icon" href="data:,"><style>{style}</style></head>'
        f"<body>{tag('main', header, *sections)}</body></html>\n"
    )
