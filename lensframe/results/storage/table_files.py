"""A paper's table as ECSV for programs and as LaTeX for the manuscript."""

import csv
import io
import json
import math
import re
import unicodedata
from typing import Any

from lensframe.results.findings import SIGNATURE, Entry, estimate
from lensframe.results.paper_tables import Column, PaperTable

_SPECIAL = {character: "\\" + character for character in "&%$#_{}"}
_SPECIAL |= {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}"}
_SPECIAL |= {"<": "$<$", ">": "$>$", "|": "$|$", "−": "$-$", "–": "--", "±": r"$\pm$"}
_SPECIAL |= {"″": "$''$", "′": "$'$", "°": r"$^\circ$", "×": r"$\times$", "“": "``", "”": "''"}
_SPECIAL |= {"M☉": r"$M_\odot$", "M200c": r"$M_\mathrm{200c}$", "R200c": r"$R_\mathrm{200c}$"}
_SPECIAL |= {"Dₗₛ/Dₛ": r"$D_\mathrm{ls}/D_\mathrm{s}$", "[": "{[}", "*": "{*}", "\n": " "}
_ROWS_A_PAGE = 42
_CONTINUED = r"\addtocounter{table}{-1}\caption{Continued.}"
_SCRIPTS = "[⁻⁰¹²³⁴-⁹]+|[₀-₉ₛₘ]+"
_TOKEN = re.compile("|".join([*map(re.escape, _SPECIAL), _SCRIPTS, "[α-ξπρσ-ω]"]))


def ecsv(table: PaperTable) -> str:
    """ECSV 1.0, at full precision. astropy's writer takes longer to load than a small fit runs.

    Each error is a column `_error`, and each 68% interval a pair `_low` and `_high`.
    """
    described, columns = [], []
    for column in table.columns:
        for suffix, meaning, values in _with_errors(column, table.rows):
            if kinds := {type(value) for value in values if value is not None}:
                kind = "string" if str in kinds else "bool" if bool in kinds else "float64"
                entry = {"name": column.key + suffix, "description": meaning}
                entry["datatype"] = "int64" if kinds == {int} else kind
                described.append(entry | ({"unit": column.astropy_unit} if column.unit else {}))
                columns.append(values)
    # JSON is YAML too, and keeps any text on one line.
    meta = {"creator": SIGNATURE, "comments": [table.caption]}
    header = ["%ECSV 1.0", "---", "datatype:", *(f"- {_json(entry)}" for entry in described)]
    stream = io.StringIO()
    stream.writelines(f"# {line}\n" for line in (*header, f"meta: {_json(meta)}"))
    stream.write(" ".join(entry["name"] for entry in described) + "\n")
    writer = csv.writer(stream, delimiter=" ", lineterminator="\n", quoting=csv.QUOTE_NONNUMERIC)
    writer.writerows(zip(*columns, strict=True))
    return stream.getvalue()


def latex_table(table: PaperTable, label: str) -> str:
    """A `table*` that needs no package, rounded to the errors."""
    labels = [latex_text(column.label) for column in table.printed_columns]
    units = [latex_text(f"({c.printed_unit})") if c.unit else "" for c in table.printed_columns]
    if table.turned:
        labels, units = [" ".join(pair).strip() for pair in zip(labels, units, strict=True)], []
    cells = [[_latex_cell(row, column) for column in table.printed_columns] for row in table.rows]
    # A float cannot break, so a long table continues in further ones.
    blocks = [
        (head, body[start : start + _ROWS_A_PAGE])
        for head, *body in table.laid_out([labels, *cells])
        for start in range(0, len(body), _ROWS_A_PAGE)
    ]
    lines = [f"% {SIGNATURE}"]
    for number, (head, body) in enumerate(blocks):
        caption = rf"\caption{{{latex_text(table.caption)}}}\label{{tab:{label}}}"
        lines += [r"\begin{table*}", _CONTINUED if number else caption]
        lines += [
            r"\centering\footnotesize\setlength{\tabcolsep}{4pt}\renewcommand{\arraystretch}{1.25}"
        ]
        lines += [rf"\begin{{tabular}}{{l{'c' * (len(head) - 1)}}}", r"\hline\hline"]
        for part in ([head, units] if any(units) else [head], body):
            lines += [*(" & ".join(line) + r" \\" for line in part), r"\hline"]
        lines += [r"\end{tabular}", r"\end{table*}"]
    return "\n".join(lines) + "\n"


def latex_figure(file: str, caption: str, wide: bool) -> str:
    """A `figure` of this PDF, for a manuscript that loads `graphicx`."""
    kind = "figure*" if wide else "figure"
    lines = [
        rf"\includegraphics[width=\linewidth]{{{file}}}",
        rf"\caption{{{latex_text(caption)}}}",
    ]
    return "\n".join([f"% {SIGNATURE}", rf"\begin{{{kind}}}", *lines, f"\\end{{{kind}}}\n"])


def latex_text(text: str) -> str:
    """Text stays text, and the symbols of the field become mathematics."""

    def typeset(match: re.Match[str]) -> str:
        token = match[0]
        if token in _SPECIAL:
            return _SPECIAL[token]
        if "α" <= token <= "ω":
            return f"$\\{unicodedata.name(token).split()[-1].lower().replace('lamda', 'lambda')}$"
        plain = unicodedata.normalize("NFKC", token).replace("−", "-")
        return f"${'_' if 'SUBSCRIPT' in unicodedata.name(token[0]) else '^'}{{{plain}}}$"

    return _TOKEN.sub(typeset, text)


def _with_errors(column: Column, rows: list[Entry]) -> list[tuple[str, str, list[Any]]]:
    intervals = [row.get(f"{column.key}_interval") or (None, None) for row in rows]
    return [
        ("", column.label, [row.get(column.key) for row in rows]),
        ("_error", "standard deviation", [row.get(f"{column.key}_error") for row in rows]),
        ("_low", "16th percentile", [interval[0] for interval in intervals]),
        ("_high", "84th percentile", [interval[1] for interval in intervals]),
    ]


def _json(content: Any) -> str:
    return json.dumps(content, ensure_ascii=False)


def _latex_cell(row: Entry, column: Column) -> str:
    value = row.get(column.key)
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, str | int):
        return latex_text(str(value))
    found = estimate(row, column.key)
    if found is None or not math.isfinite(found.value):
        return "--"
    if column.is_fixed(row):
        return f"${found.value:.{column.decimals}f}$"
    if not column.power and found.power:
        return rf"({found.latex(found.power)})$\times 10^{{{found.power}}}$"
    return found.latex(column.power)
