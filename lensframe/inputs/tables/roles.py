"""Which column plays which role."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from fnmatch import fnmatchcase

import numpy as np

from lensframe.errors import InputError, suggest
from lensframe.inputs.tables.raw import Column, RawTable

_ELLIPTICITY_NAMES = "e# g# gamma# eps# epsilon# shear# ell# ellip# ellipticity#"
# The first name of a role outranks the others. Case, spaces and underscores do not count.
# Names that often mean something else (r, mu, err, pa, e1_err, flux_radius) are left out.
COMMON_NAMES = {
    role: tuple(names.split())
    for role, names in {
        "ra": "ra raj2000 alphaj2000 alphawinj2000 alphasky raicrs rightascension coordra xworld",
        "dec": "dec dej2000 decj2000 deltaj2000 deltawinj2000 deltasky deicrs decicrs de decl "
        "declination coorddec yworld",
        "x": "x xwin xpos",
        "y": "y ywin ypos",
        "e1": _ELLIPTICITY_NAMES.replace("#", "1") + " gfinal[0] e[0] g[0]",
        "e2": _ELLIPTICITY_NAMES.replace("#", "2") + " gfinal[1] e[1] g[1]",
        "a": "a",
        "b": "b",
        "theta": "theta",
        "weight": "weight w wt wgt weights wfinal shearweight lensfitweight",
        "sigma": "sigma sigmae eerr",
        "size": "size relativesize relsize",
        "z": "z redshift zfinal zphot photoz zspec specz zb zbest zs zsource zsrc",
        "surface_brightness": "surfacebrightness sb",
        "system": "system sys systemid sysid family familyid source sourceid",
        "image": "image imageid img id name",
    }.items()
}
# Too rare, or too like a unit, to tell a header from a title.
_RARER_NAMES = {
    role: tuple(names.split())
    for role, names in {
        "e_rms": "erms rmse",
        "z_error": "zerror zerr zsig zsigma sigmaz zstd zphoterr zphoterror photozerr ez",
        "pz": "pz pofz zpdf pdfz pdf photozpdf phzpdf",
        "z_quantiles": "zquantiles zquantile zquant quantiles",
        "membership": "membership pmem pmemb pmember memberprob membershipprobability",
        "f1": "f1 fflex1 flexf1 flexion1",
        "f2": "f2 fflex2 flexf2 flexion2",
        "g_flex1": "gflex1 flexg1",
        "g_flex2": "gflex2 flexg2",
        "f_error": "ferror ferr",
        "g_flex_error": "gflexerror gflexerr",
        "magnitude": "magnitude mag magauto",
        "luminosity": "luminosity lum",
        "axis_ratio": "axisratio q b/a ba",
        "delay": "delay timedelay dt td",
        "delay_error": "delayerror delayerr edelay timedelayerror timedelaynoise dterr tderr",
        "flux": "flux fluxratio",
        "flux_error": "fluxerror fluxerr eflux fluxnoise fluxratioerror",
    }.items()
}
KNOWN_ROLES = (*COMMON_NAMES, *_RARER_NAMES)
_ALL_NAMES = frozenset(name for names in COMMON_NAMES.values() for name in names)
_LAST_RESORTS = ("xworld", "yworld", "name")
_ROUNDING = 0.1 / 3600
"""Degrees. Seconds of time with two decimals are good to 0.075″."""
_SHAPE_NAME = re.compile(
    r"(?i)(.*(?<![a-z])(?:e|g|gamma|eps|epsilon|shear|ell|ellip|ellipticity|chi)_?)1((?!\d).*)"
)
NOT_A_MEASUREMENT = re.compile(
    r"(?i)psf|star|true|truth|intrinsic|err|var|cov|sig|std|noise|flag|(?<![a-z\d])[12][pm]\b"
    r"|_[12][pm]_"
)
"""Marks the name of a column that only describes a measurement, or is no galaxy's own."""


def plain_name(name: str) -> str:
    """In lower case, without spaces, underscores and points."""
    return re.sub(r"[\s_.]", "", name.lower())


def is_common_name(name: str) -> bool:
    """Whether the word is likely to be a column's name."""
    return plain_name(name) in _ALL_NAMES


def _names_of(role: str) -> tuple[str, ...]:
    return COMMON_NAMES.get(role) or _RARER_NAMES.get(role) or (plain_name(role),)


@dataclass(frozen=True)
class Roles:
    """The columns of a table by role: those that the user names, else those with common names."""

    raw: RawTable
    given: Mapping[str, str]
    further_names: Mapping[str, tuple[str, ...]] = field(default_factory=dict)
    """Names that mean a role in this kind of table only, best first. Common ones outrank them."""
    last_resorts: tuple[str, ...] = ()
    """Common names that every other outranks in this kind of table."""

    def is_given(self, *roles: str) -> bool:
        """Whether the user has named a column for any of these roles."""
        return any(role in self.given and not self._is_off(role) for role in roles)

    def find(self, role: str) -> Column | None:
        """The column that plays the role, if any. Two of equal rank are an error."""
        if self._is_off(role):
            return None
        if role in self.given:
            return self.raw.column(self.given[role], f"the role {role}")
        names, further = _names_of(role), self.further_names.get(role, ())
        last = _LAST_RESORTS + self.last_resorts
        free = [column for column in self.raw.columns if not self._is_taken(column, role)]
        common = [column for column in free if plain_name(column.stem) in names]
        for matches in (
            [column for column in free if column.name == role],
            [column for column in common if column.stem == role],
            [column for column in common if plain_name(column.stem) == names[0]],
            [column for column in common if plain_name(column.stem) not in last],
            *([column for column in free if plain_name(column.stem) == name] for name in further),
            common,
        ):
            if len(matches) > 1 and role in ("ra", "dec"):
                matches = self._one_notation(matches, 15 if role == "ra" else 1)
            if matches:
                return self.raw.only(matches, role, f"Choose with --columns {role}=NAME.")
        return None

    def vector(self, role: str) -> tuple[str, list[Column]] | None:
        """The name and the parts of a role with a vector a row.

        The user may name a vector column, a pattern such as pz_*, or columns as in z16+z50+z84.
        """
        if self._is_off(role):
            return None
        vectors, given = self.raw.vectors(), self.given.get(role)
        names = _names_of(role) if given is None else (plain_name(given),)
        matches = [name for name in vectors if plain_name(name) in names]
        matches = [name for name in matches if name == (given or role)] or matches
        if len(matches) == 1:
            return matches[0], vectors[matches[0]]
        if given is None and not matches:
            return None
        if given and "+" in given:
            return given, [self.raw.column(n.strip(), f"the role {role}") for n in given.split("+")]
        if given and len(parts := [c for c in self.raw.columns if fnmatchcase(c.name, given)]) > 1:
            return given, parts
        if given and parts and parts[0].is_text:
            return given, parts
        raise InputError(
            f"{self.raw.name}: the role {role} needs a vector in each row. Choose one with "
            f"--columns {role}=NAME, or several columns as in pz_* or z16+z50+z84. "
            + suggest(given or role, dict.fromkeys([*vectors, *self.raw.names]))
        )

    def require(self, role: str) -> Column:
        """The column that plays the role."""
        if (column := self.find(role)) is None:
            raise self.missing(role)
        return column

    def missing(self, *roles: str, what: str = "") -> InputError:
        """The error for roles that no column plays."""
        what = what or " and ".join(roles)
        if not self.raw.has_header:
            example = ",".join(f"{role}=NUMBER" for role in roles)
            return InputError(
                f"{self.raw.name} has no header that names its {len(self.raw.columns)} columns, "
                f"so none is known to hold {what}. Add one, or count from 1 with --columns "
                f"{example}. For Lenstool's layout, pass --set format=lenstool."
            )
        example = ",".join(f"{role}=NAME" for role in roles)
        if roles == ("e1", "e2") and len(pairs := self.shape_pairs()) == 1:
            example = f"e1={pairs[0][0].name},e2={pairs[0][1].name}"
        elif roles == ("e1", "e2") and {"A_IMAGE", "B_IMAGE"} <= set(self.raw.names):
            example += (
                ", or SExtractor's ellipses with --columns a=A_IMAGE,b=B_IMAGE,theta=THETA_IMAGE"
            )
        return InputError(
            f"{self.raw.name} has no column for {what}. Name it with --columns {example}. "
            + suggest(roles[0], self.raw.names, most=80)
        )

    def positions(self) -> dict[str, Column]:
        """ra and dec, or else x and y."""
        for pair in (("ra", "dec"), ("x", "y")):
            if self.is_given(*pair):
                return {role: self.require(role) for role in pair}
        for pair in (("ra", "dec"), ("x", "y")):
            found = {role: column for role in pair if (column := self.find(role))}
            if len(found) == 2:
                return found
            if found:
                raise self.missing(*(role for role in pair if role not in found))
        raise self.missing("ra", "dec", what="positions (ra and dec, or x and y)")

    def shape(self) -> dict[str, Column]:
        """e1 and e2, or else a, b and theta; empty if the table has neither."""
        axes = ("a", "b", "theta")
        if self.is_given(*axes) and not self.is_given("e1", "e2"):
            return {role: self.require(role) for role in axes}
        if self.find("e1") or self.find("e2"):
            first, second = self.require("e1"), self.require("e2")
            stems = {re.sub(r"\d", "", plain_name(column.stem)) for column in (first, second)}
            if len(stems) > 1 and not (self.is_given("e1") and self.is_given("e2")):
                raise InputError(
                    f"{self.raw.name}: '{first.name}' and '{second.name}' do not look like a "
                    "pair. Name both with --columns e1=NAME,e2=NAME."
                )
            return {"e1": first, "e2": second}
        found = {role: column for role in axes if (column := self.find(role))}
        return found if len(found) == 3 else {}

    def shape_pairs(self) -> list[tuple[Column, Column]]:
        """Every two columns that are named like the components of a galaxy's shape."""
        named = {column.name: column for column in self.raw.columns}
        return [
            (column, named[partner])
            for name, column in named.items()
            if (match := _SHAPE_NAME.fullmatch(name)) and not NOT_A_MEASUREMENT.search(name)
            if (partner := f"{match[1]}2{match[2]}") in named
        ]

    def check_distinct(self, columns: Mapping[str, Column]) -> None:
        """Refuse one column in both places of a pair, which is always a slip."""
        for one, other in (("ra", "dec"), ("x", "y"), ("e1", "e2"), ("a", "b")):
            if one in columns and columns[one] is columns.get(other):
                raise InputError(
                    f"{self.raw.name}: '{columns[one].name}' is given as both {one} and {other}. "
                    "Correct --columns."
                )

    def _one_notation(self, matches: list[Column], degrees_in_first_part: int) -> list[Column]:
        """VizieR gives each position twice, in decimal degrees and as its paper printed it."""
        decimal, degrees = [], []
        for column in matches:
            values, mark = self.raw.angles(column)
            decimal += [column] if mark is None else []
            degrees.append(values if mark in (None, "deg") else values * degrees_in_first_part)
        spread = np.ptp(degrees, axis=0)
        return (decimal or matches)[:1] if not np.any(spread > _ROUNDING) else matches

    def _is_off(self, role: str) -> bool:
        return self.given.get(role, "").lower() == "none"

    def _is_taken(self, column: Column, role: str) -> bool:
        """Whether the user gave the column another role, or it plainly means something else."""
        if {column.name, column.heading} & set(self.given.values()):
            return True
        beside_bands = {"r", "i"} <= {name.lower() for name in self.raw.names}
        return role == "z" and column.name.lower() == "z" and beside_bands
