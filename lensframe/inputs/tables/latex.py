"""Tables copied from a paper's LaTeX source, as plain delimited lines.

astropy's readers keep the markup, and take neither a row of units nor rows without their
environment. Footnote marks stay on numbers, which are then refused: a marked redshift is often
a model's and no measurement.
"""

import re

IS_LATEX = r"\\begin\{(tabular|deluxetable|longtable)|\\startdata|(?m:(&.*\\\\.*\n.*){2})"
_GROUP = r"\{(?:[^{}]|\{[^{}]*\})*\}"
_SEPARATOR = re.compile(r"(?<!\\)&")
_PLAIN = (
    (rf"\\(begin{_GROUP}(\[\w*\])?({_GROUP})*|multirow\*?{_GROUP}({_GROUP}|\*))", ""),
    (rf"\\([hv]?phantom|[hv]space\*?|noalign|cline|cmidrule(\(\w*\))?|cite\w*){_GROUP}", ""),
    (r"\\(fs|fdg|farcs|farcm)\b\s*|\\(fs|fdg|farcs|farcm)(?=\d)", "."),
    (r"\^\{?\s*\\circ\s*\}?|\\(arc)?deg(ree|r)?(?![a-z])", "°"),
    (r"(?<=\d)\$?\^\{?(?:\\(?:math)?rm ?)?\{?([hms])\}*", r"\1"),
    (r"\\arcmin|\^\{?\\prime\}?(?!\\)", "′"),
    (r"\\arcsec|\^\{\\prime\\prime\}", "″"),
    (r"\\(tablenotemark|tablefootmark|footnotemark|textsuperscript)", "^"),
    (r"\\pm|\\sim|\\approx|\\[lg][et]\w*|\\ast|\\dagger", "*"),
    (r"\\alpha", "RA"),
    (r"\\delta", "Dec"),
    (r"\\sigma", "sigma"),
    (r"\\Delta", "Δ"),
    (r"\\[,;:! ]|~|\|", " "),
    (r"\\[A-Za-z]+|[${}\\]", ""),
    (r"^\s*(''|\"|″)\s*$", ""),  # a ditto mark
    (r"^\s*--?\s*(?=\d)", "-"),
    (r"^(\s*[A-Za-z][^^]*)\^.*", r"\1"),
)


def plain_lines(text: str) -> list[str]:
    """Each row as its cells between bars, and a comment for each line without one."""
    lines = [re.sub(r"(?<!\\)%.*", "", line).strip() for line in text.split("\n")]
    for index in range(1, len(lines)):
        above = lines[index - 1]
        continued = above.endswith("&") or (lines[index].startswith("&") and above)
        if continued and _SEPARATOR.search(above + lines[index]) and not _ends_a_row(above):
            lines[index - 1 : index + 1] = "", f"{above} {lines[index]}"
    rows = [filter(_SEPARATOR.search, re.split(r"\\\\|\\tabularnewline", line)) for line in lines]
    return [plain for parts in rows for plain in [*map(_plain_row, parts)] or ["#"]]


def _ends_a_row(line: str) -> bool:
    return bool(re.search(r"\\\\|\\(hline|[a-z]+rule|cline|startdata|tabularnewline)", line))


def _plain_row(line: str) -> str:
    line = re.sub(
        rf"\\multicolumn\{{(\d\d?)\}}{_GROUP}({_GROUP})",
        lambda match: match[2] + "&" * (int(match[1]) - 1),
        line,
    )
    cells = _SEPARATOR.split(line)
    for pattern, plain in _PLAIN:
        cells = [re.sub(pattern, plain, cell) for cell in cells]
    counts_columns = all(re.fullmatch(r"\s*\(\d+\)\s*", cell) for cell in cells)
    return "#" if counts_columns else "|".join(cell.strip() for cell in cells)
