"""Building blocks of self-contained HTML. Text is escaped unless it is `Html` already."""

import base64
import io
import math
from collections.abc import Iterable, Mapping, Sequence
from html import escape
from typing import Any

import numpy as np
from matplotlib.figure import Figure

STYLE = """
body { font: 15px/1.5 system-ui, sans-serif; color: #1c1c1c; background: white;
       max-width: 1100px; margin: 2em auto; padding: 0 1em; overflow-wrap: break-word }
h2 { margin-top: 1.6em; border-bottom: 1px solid #ccc; font-size: 1.25em }
figure { margin: 1em 0 } img { max-width: 100%; max-height: 680px }
figcaption { color: #555; font-size: 0.9em }
.scroll { overflow: auto; max-height: 40em; margin: 1em 0 }
table { border-collapse: collapse; font-variant-numeric: tabular-nums }
th, td { padding: 0.2em 0.8em; border-bottom: 1px solid #e4e4e4; text-align: left }
thead th { position: sticky; top: 0; background: white } td.number { text-align: right }
.warnings { background: #fff4e0; border-left: 4px solid #d98200; padding: 0.7em 1em 0.7em 2em }
pre { background: #f5f5f5; padding: 1em; overflow: auto }
"""
MOST_ROWS = 1000


class Html(str):
    """Markup made here, which is not escaped again."""


def page(title: str, *parts: str) -> Html:
    head = (
        '<meta charset="utf-8"><meta name="viewport" content="width=device-width">'
        f"<title>{escape(title)}</title><style>{STYLE}</style>"
    )
    body = joined(tag("h1", title), *parts)
    return Html(f'<!doctype html>\n<html lang="en"><head>{head}</head><body>{body}</body></html>\n')


def section(title: str, *parts: str) -> Html:
    """Nothing at all if the parts are empty."""
    return tag("section", tag("h2", title), *parts) if any(parts) else Html()


def joined(*parts: str) -> Html:
    return Html("\n".join(p if isinstance(p, Html) else escape(p) for p in parts if p))


def tag(name: str, *parts: str, css_class: str = "") -> Html:
    attribute = f' class="{escape(css_class)}"' if css_class else ""
    return Html(f"<{name}{attribute}>{joined(*parts)}</{name}>")


def warning_list(warnings: Sequence[str]) -> Html:
    items = (tag("li", text) for text in warnings)
    return tag("ul", *items, css_class="warnings") if warnings else Html()


def table(header: Sequence[str], rows: Iterable[Iterable[Any]]) -> Html:
    """Nothing at all without rows. An empty header is left out."""
    rows = list(rows)
    if not rows:
        return Html()
    head = tag("thead", tag("tr", *(tag("th", name) for name in header))) if header else Html()
    body = (tag("tr", *(_cell(value, bool(header)) for value in row)) for row in rows[:MOST_ROWS])
    rest = tag("p", f"… and {len(rows) - MOST_ROWS} more rows.") if len(rows) > MOST_ROWS else ""
    return tag("div", tag("table", head, tag("tbody", *body)), rest, css_class="scroll")


def embedded_figure(picture: Figure | bytes, caption: str) -> Html:
    """A figure, or the bytes of a PNG, inside the page."""
    data = base64.b64encode(picture if isinstance(picture, bytes) else png(picture)).decode()
    image = Html(f'<img alt="{escape(caption)}" src="data:image/png;base64,{data}">')
    return tag("figure", image, tag("figcaption", caption))


def png(figure: Figure) -> bytes:
    stream = io.BytesIO()
    figure.savefig(stream, format="png", dpi="figure", pil_kwargs={"compress_level": 3})
    return stream.getvalue()


def in_words(value: Any) -> str:
    """A value of a summary or a table, for reading."""
    if isinstance(value, np.generic):
        value = value.item()
    if value is None or (isinstance(value, float) and math.isnan(value)):
        return "–"
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, float):
        return f"{value:.4g}"
    if isinstance(value, Mapping):
        items = (f"{key.replace('_', ' ')}: {in_words(item)}" for key, item in value.items())
        return "; ".join(items) or "none"
    if isinstance(value, list | tuple):
        return ", ".join(map(in_words, value)) or "none"
    return value if isinstance(value, str) else str(value)


def _cell(value: Any, aligned: bool) -> Html:
    number = aligned and not isinstance(value, str | Mapping | list)
    return tag("td", in_words(value), css_class="number" if number else "")
