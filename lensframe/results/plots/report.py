"""report.html: the answer, then the evidence for it, then the settings."""

import math
import re
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import numpy as np

from lensframe.results import answer, findings
from lensframe.results.measure.null_test import SUSPECT, NullTest, b_mode_test
from lensframe.results.measure.peaks import main_center
from lensframe.results.measure.profiles import radial_profile
from lensframe.results.paper_tables import Column, PaperTable, paper_tables
from lensframe.results.plots import diagnostics
from lensframe.results.plots.pages import (
    Html,
    embedded_figure,
    folded,
    joined,
    page,
    section,
    table,
    tag,
    warning_list,
)
from lensframe.results.record import Record, Table, tables_of

_WHY_NOT_KAPPA_OVER_SIGMA = (
    "A peak's S/N is not its κ over σ(κ). The S/N asks whether anything is there: it is the height "
    "of a linearly smoothed map above the field's mean, over the noise of that map in a blank "
    "field. σ(κ) says how well the value at one point is known, and includes what the smoothing "
    "may have taken away. So a sure detection can have an uncertain height, and a bright patch "
    "where galaxies are few can be noise."
)
_MOST_OPEN_ROWS, _MOST_TERM_ROWS = 12, 300
_OWN_TABLES = ("history", "weight_curve", "profile", "parameter_samples", "extra_images")
_SHOWN_ELSEWHERE = {
    *("warnings", "measurement_warnings", "terms", "columns", "dropped", "normalisation"),
    *("peaks", "apertures", "halos", "parameters", "profile_center", "rescaled_with"),
    *("b_mode_test", "table_roles", "halos_from"),
}


def report(record: Record, pictures: Mapping[str, bytes], config: str, opening: str = "") -> Html:
    """One page that needs no other file. `pictures` are map.png and overlay.png, if drawn."""
    null, tables = b_mode_test(record), paper_tables(record)
    figures = [
        embedded_figure(pictures[name], answer.map_caption(record, name != "map.png"))
        for name in ("map.png", "overlay.png")
        if name in pictures
    ]
    return page(
        findings.cluster_name(record),
        Html() if record.converged else tag("p", findings.UNCONVERGED, css_class="alert"),
        opening,
        tag("h2", "The result") if opening else "",
        _answer(record, null, *figures[:1]),
        *figures[1:],
        _profile(record, tables.get("profile")),
        _halos(record, tables),
        _images(record, tables.get("images")),
        section(
            "Images that the terms fit", _charts(diagnostics.term_image_panels(record), "pairs")
        ),
        _significance(record, tables.get("peaks")),
        _null_test(record, null),
        _fit(record),
        _data(record),
        section("Settings", _other_facts(record), tag("pre", config) if config else ""),
    )


def notebook_view(record: Record) -> Html:
    """The report's opening."""
    from lensframe.results.plots.figures import map_figure, rendered

    picture = rendered(map_figure(record, dpi=100), "png")
    return _answer(
        record, b_mode_test(record), embedded_figure(picture, answer.map_caption(record))
    )


def _answer(record: Record, null: NullTest | None, picture: str = "") -> Html:
    rows = (
        tag("tr", tag("th", what), tag("td", _unbroken(value)), tag("td", _unbroken(note)))
        for what, value, note in answer.answers(record)
    )
    assumed = tag("ul", *(tag("li", text) for text in answer.assumptions(record)))
    return tag(
        "div",
        tag("p", _unbroken(" ".join(answer.sentences(record, null))), css_class="lead"),
        warning_list(record.warnings),
        tag(
            "div",
            picture,
            tag("div", tag("table", *rows, css_class="answers")),
            tag("div", tag("h3", "What was assumed"), assumed),
            css_class="opening",
        ),
    )


def _unbroken(text: str) -> str:
    """A number stays on one line with its error and its unit."""
    return re.sub(r" (?=[±+×]|M☉|k?pc|km/s)|(?<=[±×]) ", "\N{NO-BREAK SPACE}", text)


def _profile(record: Record, rings: PaperTable | None) -> Html:
    x, y = record.summary.get("profile_center") or main_center(record)
    profile = record.tables.get("profile") or radial_profile(record, x, y)
    where = findings.place(findings.on_sky(record, {"x": x, "y": y}))
    bands = " Bands and bars are ±1σ." if "kappa_error" in profile else ""
    edges, second = np.r_[0.0, profile["outer"]], ""
    if modelled := record.modelled and radial_profile(record.modelled, x, y, edges):
        second = " The black line is the second fit, with halos, whose sheet is modelled."
    return section(
        "Profile",
        tag("p", f"In rings around {where}.{bands}{second}"),
        _charts(diagnostics.profile_panels(record, profile, modelled or None)),
        folded("The rings as a table", _table(rings)),
    )


def _halos(record: Record, tables: Mapping[str, PaperTable]) -> Html:
    return section(
        "Halos and parameters",
        _table(tables.get("halos")),
        _charts(diagnostics.joint_panels(record)),
        folded("Every fitted number", _table(tables.get("parameters"))),
    )


def _images(record: Record, images: PaperTable | None) -> Html:
    summary, panel = record.summary, diagnostics.image_panel(record)
    if panel is None:
        return Html()
    extra, text = record.tables.get("extra_images", {}), ""
    if "images_missed" in summary:
        bright = int(np.sum(extra.get("bright", ())))
        text = (
            f"The model misses {summary['images_missed'] or 'none'} of the observed images, and "
            f"predicts {summary['images_extra'] or 'no'} others"
            + (f", {bright} of them bright enough to see unless a galaxy hides them" * bool(bright))
            + ". Images that a fit has seen flatter it: --leave-one-out measures how it predicts."
        )
    rest = _columns(extra)
    return section(
        "Multiple images",
        tag("p", text),
        tag("div", _chart(panel), css_class="large"),
        folded("The observed images", _table(images)),
        folded("Predicted images that are not observed", rest),
    )


def _significance(record: Record, peaks: PaperTable | None) -> Html:
    return section(
        "Peaks and errors",
        _table(peaks),
        "" if record.significance is None else tag("p", _WHY_NOT_KAPPA_OVER_SIGMA),
        _charts(diagnostics.error_panels(record)),
    )


def _null_test(record: Record, null: NullTest | None) -> Html:
    text = (
        "Lensing makes no B mode: turning what the model leaves of each ellipticity by 45° should "
        "give a map of noise."
    )
    if null:
        text += (
            f" In {null.apertures} apertures that tile the field it has χ² = {null.chi2:.1f}, and "
            f"the chance that noise gives more is {answer.p_value(null)}."
        )
    if null and null.p_value < SUSPECT:
        text += " Check the signs of the ellipticities and the correction for the PSF."
    charts = _charts(diagnostics.mode_panels(record))
    return section("Null test", tag("p", text), charts) if null or charts else Html()


def _fit(record: Record) -> Html:
    rows = [
        (name, term.get("count"), term.get("goodness_of_fit"), _rest(term))
        for name, term in (record.summary.get("terms") or {}).items()
    ]
    panels = (*diagnostics.residual_panels(record), *diagnostics.fit_panels(record))
    return section(
        "The fit",
        table(("term", "data", "goodness of fit", "more"), rows),
        tag("p", "The goodness of fit is χ² per datum, and about 1 for a good fit.")
        if rows
        else "",
        _charts(panels),
        *_term_tables(record),
    )


def _term_tables(record: Record) -> Iterator[Html]:
    """The short tables that terms report, such as the observed and predicted delays."""
    shown = {*_OWN_TABLES, *tables_of(record, "shear"), *tables_of(record, "images")}
    for name, columns in record.tables.items():
        rows = max(map(len, columns.values()), default=0)
        if name not in shown and rows <= _MOST_TERM_ROWS:
            yield folded(
                name.replace("_", " ").capitalize(), _columns(columns), rows <= _MOST_OPEN_ROWS
            )


def _columns(columns: Table) -> Html:
    return table([key.replace("_", " ") for key in columns], zip(*columns.values(), strict=True))


def _data(record: Record) -> Html:
    summary = record.summary
    read = []
    for file, roles in (summary.get("columns") or {}).items():
        keys = ("column", "unit", "convention")
        rows = [(role, *(found.get(key, "") for key in keys)) for role, found in roles.items()]
        read += [tag("h3", file), table(("role", *keys), rows)]
    dropped = [
        (name, count, why)
        for name, term in (summary.get("terms") or {}).items()
        for why, count in (term.get("dropped") or {}).items()
    ]
    return section(
        "What was read",
        *read,
        table(("term", "rows dropped", "why"), dropped),
    )


def _other_facts(record: Record) -> Html:
    facts = {key: value for key, value in record.summary.items() if key not in _SHOWN_ELSEWHERE}
    rows = [(key.replace("_", " "), value) for key, value in facts.items() if value is not None]
    return folded("More about the run, from summary.json", table((), rows))


def _rest(term: Mapping[str, Any]) -> Any:
    return {k: v for k, v in term.items() if k not in ("count", "goodness_of_fit", "dropped")} or ""


def _charts(panels: Iterable[diagnostics.Panel], kind: str = "") -> Html:
    charts = joined(*map(_chart, panels))
    return tag("div", charts, css_class=f"charts {kind}".strip()) if charts else Html()


def _chart(panel: diagnostics.Panel) -> Html:
    caption = tag("figcaption", tag("b", f"{panel.title}."), panel.remark)
    return tag("figure", Html(panel.chart.svg(panel.title)), caption)


def _table(found: PaperTable | None) -> Html:
    if found is None:
        return Html()
    columns = found.printed_columns
    header = [f"{c.label} ({c.printed_unit})" if c.unit else c.label for c in columns]
    rows = [[_cell(row, column) for column in columns] for row in found.rows]
    blocks = (table(block[0], block[1:], numbers=True) for block in found.laid_out([header, *rows]))
    return joined(tag("p", found.caption, css_class="caption"), *blocks)


def _cell(row: findings.Entry, column: Column) -> Any:
    value = row.get(column.key)
    if not isinstance(value, float) or not math.isfinite(value):
        return value
    if column.is_fixed(row):
        return f"{value:.{column.decimals}f}".replace("-", "−")
    found = findings.estimate(row, column.key)
    return found and found.text(power=column.power or None)
