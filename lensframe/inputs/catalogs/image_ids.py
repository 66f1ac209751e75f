"""Which images belong to one source, as their ids and the table's columns say."""

import re
from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from itertools import groupby
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from lensframe.arrays import Booleans
from lensframe.errors import InputError
from lensframe.inputs.tables.raw import Column
from lensframe.inputs.tables.roles import Roles, is_common_name

_ID_FORMS = (r"(.*\d)[._-]?[A-Za-z]", r"(.+)[._-]\w+", r"([A-Za-z]+)\d+")
_FOOTNOTE = re.compile(r"(?<=\w)\s*([*†‡?]+|\^.*)$")
_OTHER_SYSTEM_NAMES = ("id", "sysno", "systemno", "syst", "fam", "src", "srcid", "sourcename")
_MOST_IN_A_BLOCK = 7
_SETTLE = "A column 'system' settles it."


class Grouping(NamedTuple):
    """The system and the image's id for every row, with what they came from."""

    system: NDArray[np.str_]
    image: NDArray[np.str_]
    columns: dict[str, Column]
    convention: str
    warnings: list[str]


def system_of(image_id: str) -> str:
    """The id less its last part: 1.2 → 1, 1a → 1, 12.3.1 → 12.3, 2.1b → 2.1, A3 → A."""
    matches = (re.fullmatch(form, image_id) for form in _ID_FORMS)
    return next((match[1] for match in matches if match), image_id)


def group_images(roles: Roles, keep: Booleans) -> Grouping:
    """From a column of systems, else from the ids, else from blank lines.

    `keep` marks the rows that the cuts have left.
    """
    raw, notes = roles.raw, list[str]()
    found = {role: column for role in ("system", "image") if (column := roles.find(role))}
    if not found and "image" not in roles.given and (column := _unnamed_ids(roles)):
        found["image"] = column
        notes.append(
            f"'{column.name}' is taken for the ids; --columns image={column.name} confirms that."
        )
    ids = _read_ids(roles, found["image"], notes) if "image" in found else None
    if ids and "system" not in found and _are_bare_numbers(found["image"], ids):
        if not (column := Roles(raw, roles.given, {"system": _OTHER_SYSTEM_NAMES}).find("system")):
            raise roles.missing("system")
        found["system"] = column
    if "system" in found:
        system, convention = _from_column(roles, found, ids, notes), ""
        if ids and len(set(ids)) < len(ids):
            ids = [label and f"{name}.{label}" for name, label in zip(system, ids, strict=True)]
    elif ids:
        system, convention = _from_ids(roles, ids, keep, notes)
        system = _with_knots(roles, system, found)
        if "knot" in found:
            ids = [""] * len(ids)
    elif (blocks := _from_blocks(roles)) and (len(set(blocks)) > 1 or len(raw) <= _MOST_IN_A_BLOCK):
        system, convention = blocks, "blank lines separate the systems"
    else:
        raise InputError(
            f"{raw.name} does not say which images belong together. Name the column with "
            "--columns system=NAME, or image=NAME for ids such as 1.1 and 1.2, or separate the "
            f"systems by blank lines. Its columns are: {', '.join(raw.names[:80])}."
        )
    seen: Counter[str] = Counter()
    image = []
    for name, label in zip(system, ids or system, strict=True):
        seen[name] += 1
        image.append(f"{name}.{seen[name]}" if label in ("", name) else label)
    return Grouping(np.array(system), np.array(image), found, convention, notes)


def _unnamed_ids(roles: Roles) -> Column | None:
    """One of the first two columns, if it holds ids such as 1.1 and 1a, and nothing else groups."""
    if len(set(_from_blocks(roles))) > 1:
        return None
    for column in roles.raw.columns[:2]:
        ids = roles.raw.labels(column).tolist() if column.cells.ndim == 1 else []
        fit = all(re.fullmatch(r"[A-Za-z]*\d+([._-]\d\d?){0,2}[a-z]?", label) for label in ids)
        is_role = is_common_name(column.stem)
        systems = [system_of(label) for label in ids] if fit and not is_role else []
        if len(set(ids)) == len(ids) and len(set(systems)) > 1 and _all_multiple(systems):
            return column
    return None


def _read_ids(roles: Roles, column: Column, notes: list[str]) -> list[str]:
    ids: list[str] = roles.raw.labels(column).tolist()
    if marked := [label for label in ids if _FOOTNOTE.search(label)]:
        notes.append(
            f"{len(marked)} ids, such as '{marked[0]}', carry a mark, and are used like the "
            "others. If it means a mere candidate, remove those rows."
        )
    return [_FOOTNOTE.sub("", label) for label in ids]


def _are_bare_numbers(column: Column, ids: Sequence[str]) -> bool:
    """A bare id that repeats names the system; a bare image number or letter does not."""
    runs = [len(list(run)) for _, run in groupby(ids)]
    if len(runs) == len(set(ids)) and min(runs) > 1:
        return False
    return column.name.lower().startswith("im") and all(system_of(each) == each for each in ids)


def _from_column(
    roles: Roles, found: dict[str, Column], ids: Sequence[str] | None, notes: list[str]
) -> list[str]:
    system: list[str] = roles.raw.labels(found["system"]).tolist()
    names = [name for name in system if name]
    if len(set(names)) == len(names):  # journals print each on its first row only
        for row in range(1, len(system)):
            system[row] = system[row] or system[row - 1]
    system = _with_knots(roles, system, found)
    if ids and len(set(ids)) == len(ids) and not roles.is_given("system"):
        finer = Counter(zip(system, map(system_of, ids), strict=True))
        if min(finer.values()) > 1 and len(finer) > len(set(system)):
            notes.append(
                f"'{found['system'].name}' gives {len(set(system))} systems, but the ids give "
                f"{len(finer)}. If the ids tell a source's knots apart, group by them with "
                "--columns system=none."
            )
    return system


def _with_knots(roles: Roles, system: list[str], found: dict[str, Column]) -> list[str]:
    """Each knot of a source is a system of its own."""
    if (column := roles.find("knot")) is None:
        return system
    found["knot"] = column
    knots = roles.raw.labels(column).tolist()
    return [f"{s}.{knot}" if s and knot else s for s, knot in zip(system, knots, strict=True)]


def _from_blocks(roles: Roles) -> list[str]:
    if roles.raw.blocks is None:
        return []
    return [str(n + 1) for n in np.unique(roles.raw.blocks, return_inverse=True)[1]]


def _from_ids(
    roles: Roles, ids: list[str], keep: Booleans, notes: list[str]
) -> tuple[list[str], str]:
    uses = Counter(label for label, kept in zip(ids, keep, strict=True) if kept and label)
    if sum(count for count in uses.values() if count > 1) > 0.7 * uses.total():
        return ids, "an id that repeats names the system"
    ours = [system_of(label) for label in ids]
    lenstool = [label[:-1] for label in ids]
    if ours == ids and len(set(ids)) == len(ids):  # such as 1, 2, 3, or 101, 102, 201
        if _all_multiple(blocks := _from_blocks(roles)) and len(set(blocks)) > 1:
            return blocks, "blank lines separate the systems"
        if roles.raw.is_lenstool and _all_multiple(lenstool) and not _is_row_count(ids):
            notes.append(
                "the ids have no separator, and are grouped as Lenstool does: by all but their "
                f"last character, into {len(set(lenstool))} systems. {_SETTLE}"
            )
            return lenstool, "the id less its last character"
        return ours, ""
    knots = _find_knots(ids, ours)
    system = [label[:-1] if name in knots else name for label, name in zip(ids, ours, strict=True)]
    if knots:
        example = [label for label, name in zip(ids, ours, strict=True) if name == knots[0]]
        notes.append(
            f"ids such as '{example[0]}' and '{example[-1]}' are read as images of different "
            "knots, since Lenstool groups ids that are equal but for their last character. That "
            f"gives {len(set(system))} systems in place of {len(set(ours))}. {_SETTLE}"
        )
    if differing := _first_difference(ids, system, lenstool):
        notes.append(
            "ids such as '{}' and '{}' are grouped by their last part, into {} systems. Lenstool, "
            "which goes by the last character alone, would make {}. {}".format(
                *differing, len(set(system)), len(set(lenstool)), _SETTLE
            )
        )
    return system, "the id less its last " + ("character" if knots else "part")


def _all_multiple(systems: Iterable[str]) -> bool:
    sizes = Counter(systems)
    return "" not in sizes and min(sizes.values(), default=0) > 1


def _is_row_count(ids: Sequence[str]) -> bool:
    """Whether the ids only count the rows."""
    numbers = [int(label) for label in ids if label.isdecimal() and len(label) < 19]
    return len(numbers) == len(ids) and bool(np.all(np.diff(numbers) == 1))


def _find_knots(ids: Sequence[str], systems: Sequence[str]) -> list[str]:
    """The systems whose ids, like 1.11 1.12 1.21 1.22, hold a knot's digit before the image's.

    In 1.8 1.9 1.10 1.11 the two digits only count on.
    """
    endings = defaultdict(set)
    for label, name in zip(ids, systems, strict=True):
        endings[name].add(label[len(name) :].lstrip("._-"))
    found = []
    for name, parts in endings.items():
        numbers = {int(part) for part in parts if part.isdecimal() and len(part) < 4}
        counts_on = min(numbers, default=99) < 10 and {9, 10} & numbers
        knots = Counter(part[:-1] for part in parts)
        if len(knots) > 1 and min(knots.values()) > 1 and not counts_on:
            found.append(name)
    return found


def _first_difference(
    ids: Sequence[str], ours: Sequence[str], theirs: Sequence[str]
) -> tuple[str, str] | None:
    """Two ids that one grouping joins and the other parts."""
    for joined, parted in ((ours, theirs), (theirs, ours)):
        first: dict[str, int] = {}
        for row, name in enumerate(joined):
            other = first.setdefault(name, row)
            if parted[other] != parted[row] and ours[row] not in ("", ids[row]):
                return ids[other], ids[row]
    return None
