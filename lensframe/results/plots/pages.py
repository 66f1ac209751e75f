"""Building blocks of self-contained HTML. Text is escaped unless it is `Html` already."""

import base64
import io
import math
import struct
from collections.abc import Iterable, Mapping, Sequence
from html import escape
from typing import TYPE_CHECKING, Any

import numpy as np

if TYPE_CHECKING:
    from matplotlib.figure import Figure

STYLE = """
body { font: 15px/1.5 system-ui, sans-serif; color: #1c1c1c; background: white;
       max-width: 1160px; margin: 1.5em auto; padding: 0 1em; overflow-wrap: break-word }
h1 { margin-bottom: 0.3em; line-height: 1.2 } h3 { font-size: 1em; margin: 1.2em 0 0.2em }
h2 { margin-top: 1.8em; border-bottom: 1px solid #ccc; font-size: 1.25em }
p, li { max-width: 58em } .lead { font-size: 1.15em } ul { margin: 0; padding-left: 1.2em }
figure { margin: 1em 0 } img { max-width: 100%; max-height: 640px }
figcaption, .caption { color: #555; font-size: 0.9em; max-width: 58em }
.opening { display: flex; flex-wrap: wrap; gap: 0 2em; align-items: flex-start }
.opening > * { flex: 1 1 440px; min-width: 0 } .opening > .wide { flex-basis: 100% }
.answers { width: 100%; margin-top: 1em } .answers th { font-weight: normal; padding-left: 0 }
.answers td:nth-child(2) { font-weight: 600 } .answers td:nth-child(3) { color: #555 }
.answers tr { display: grid; grid-template-columns: 2fr 3fr; border-bottom: 1px solid #e4e4e4 }
.answers th, .answers td { border: 0; min-width: 0 } .answers td:empty { display: none }
.answers td:nth-child(3) { grid-column: 2; font-size: 0.9em; margin-top: -0.5em }
.answers th { grid-row: span 2 }
.charts { display: grid; grid-template-columns: repeat(auto-fill, minmax(min(320px, 100%), 1fr));
          gap: 0 1.5em }
.pairs { grid-template-columns: repeat(auto-fill, minmax(min(420px, 100%), 1fr)) }
.large svg { max-width: 860px; display: block }
.scroll { overflow: auto; max-height: 40em; margin: 1em 0 } summary { cursor: pointer }
details { margin: 0.5em 0 } table { border-collapse: collapse; font-variant-numeric: tabular-nums }
th, td { padding: 0.2em 0.6em; border-bottom: 1px solid #e4e4e4; text-align: left }
thead th { position: sticky; top: 0; background: white; vertical-align: bottom }
.number { text-align: right } td.number { white-space: nowrap }
.warnings { background: #fff4e0; border-left: 4px solid #d98200; padding: 0.7em 1em 0.7em 2em }
.alert { background: #b3261e; color: white; font-weight: bold; padding: 0.7em 1em; max-width: none }
@media (max-width: 560px) {
  .answers tr { grid-template-columns: 1fr } .answers th { grid-row: auto; padding-bottom: 0 }
  .answers td { padding: 0 0 0.2em } .answers td:nth-child(3) { grid-column: 1; margin-top: -0.2em }
  .scroll { font-size: 0.8em } .scroll th, .scroll td { padding: 0.2em 0.3em }
  td.number { white-space: normal } .lead { font-size: 1.05em }
}
pre { background: #f5f5f5; padding: 1em; white-space: pre-wrap; overflow-wrap: anywhere }
"""
MOST_ROWS = 1000


class Html(str):
    """Markup made here, which is not escaped again."""


def page(title: str, *parts: str) -> Html:
    """A whole document under this heading."""
    head = (
        '<meta charset="utf-8"><meta name="viewport" content="width=device-width">'
        f"<title>{escape(title)}</title><style>{STYLE}</style>"
    )
    body = joined(tag("h1", title), *parts)
    return Html(f'<!doctype html>\n<html lang="en"><head>{head}</head><body>{body}</body></html>\n')


def section(title: str, *parts: str) -> Html:
    """Nothing at all if the parts are empty."""
    return tag("section", tag("h2", title), *parts) if any(parts) else Html()


def folded(title: str, content: str, is_open: bool = False) -> Html:
    """Shown or hidden by a click on the title. Nothing at all without content."""
    inside = joined(tag("summary", title), content)
    return Html(f"<details{' open' * is_open}>{inside}</details>") if content else Html()


def joined(*parts: str) -> Html:
    """The parts one after another."""
    return Html("\n".join(p if isinstance(p, Html) else escape(p) for p in parts if p))


def tag(name: str, *parts: str, css_class: str = "") -> Html:
    """An element around the parts."""
    attribute = f' class="{escape(css_class)}"' if css_class else ""
    return Html(f"<{name}{attribute}>{joined(*parts)}</{name}>")


def warning_list(warnings: Sequence[str]) -> Html:
    """Nothing at all without warnings."""
    items = (tag("li", text) for text in warnings)
    return tag("ul", *items, css_class="warnings") if warnings else Html()


def table(header: Sequence[str], rows: Iterable[Iterable[Any]], numbers: bool = False) -> Html:
    """Nothing at all without rows. With `numbers`, text is aligned like them too."""
    cells = [list(row) for row in rows]
    if not cells:
        return Html()
    textual = (
        any(isinstance(v, str | Mapping | list) for v in c) for c in zip(*cells, strict=True)
    )
    styles = ["number" if numbers or (header and not text) else "" for text in textual]

    def line(kind: str, row: Iterable[Any]) -> Html:
        pairs = zip(row, styles, strict=True)
        return tag("tr", *(tag(kind, in_words(value), css_class=style) for value, style in pairs))

    head = tag("thead", line("th", header)) if header else Html()
    body = (line("td", row) for row in cells[:MOST_ROWS])
    rest = tag("p", f"… and {len(cells) - MOST_ROWS} more rows.") if len(cells) > MOST_ROWS else ""
    return tag("div", tag("table", head, tag("tbody", *body)), rest, css_class="scroll")


def embedded_figure(picture: "Figure | bytes", caption: str) -> Html:
    """A figure, or the bytes of a PNG, inside the page."""
    content = picture if isinstance(picture, bytes) else png(picture)
    width, height = struct.unpack(">II", content[16:24])
    source = f"data:image/png;base64,{base64.b64encode(content).decode()}"
    image = Html(f'<img alt="{escape(caption)}" src="{source}">')
    return tag(
        "figure", image, tag("figcaption", caption), css_class="wide" * (width > 1.8 * height)
    )


def png(figure: "Figure") -> bytes:
    """At the figure's own resolution."""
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
