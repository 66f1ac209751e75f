"""Which column plays which role."""

import re
from collections.abc import Mapping
from dataclasses import dataclass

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
KNOWN_ROLES = tuple(COMMON_NAMES)
_ALL_NAMES = frozenset(name for names in COMMON_NAMES.values() for name in names)
_LAST_RESORTS = ("xworld", "yworld", "name")


def _plain(name: str) -> str:
    return re.sub(r"[\s_.]", "", name.lower())


def is_common_name(name: str) -> bool:
    return _plain(name) in _ALL_NAMES


@dataclass(frozen=True)
class Roles:
    """The columns of a table by role: those that the user names, else those with common names."""

    raw: RawTable
    given: Mapping[str, str]

    def is_given(self, *roles: str) -> bool:
        return any(role in self.given and not self._is_off(role) for role in roles)

    def find(self, role: str) -> Column | None:
        if self._is_off(role):
            return None
        if role in self.given:
            return self.raw.column(self.given[role], f"the role {role}")
        names = COMMON_NAMES.get(role, (_plain(role),))
        free = [column for column in self.raw.columns if not self._is_taken(column, role)]
        common = [column for column in free if _plain(column.stem) in names]
        for matches in (
            [column for column in free if column.name == role],
            [column for column in common if column.stem == role],
            [column for column in common if _plain(column.stem) == names[0]],
            [column for column in common if _plain(column.stem) not in _LAST_RESORTS],
            common,
        ):
            if matches:
                return self.raw.only(matches, role, f"Choose with --columns {role}=NAME.")
        return None

    def require(self, role: str) -> Column:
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
                f'{example}. For Lenstool\'s layout, set format = "lenstool".'
            )
        example = ",".join(f"{role}=NAME" for role in roles)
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
            stems = {re.sub(r"\d", "", _plain(column.stem)) for column in (first, second)}
            if len(stems) > 1 and not (self.is_given("e1") and self.is_given("e2")):
                raise InputError(
                    f"{self.raw.name}: '{first.name}' and '{second.name}' do not look like a "
                    "pair. Name both with --columns e1=NAME,e2=NAME."
                )
            return {"e1": first, "e2": second}
        found = {role: column for role in axes if (column := self.find(role))}
        return found if len(found) == 3 else {}

    def check_distinct(self, columns: Mapping[str, Column]) -> None:
        """Refuse one column in both places of a pair, which is always a slip."""
        for one, other in (("ra", "dec"), ("x", "y"), ("e1", "e2"), ("a", "b")):
            if one in columns and columns[one] is columns.get(other):
                raise InputError(
                    f"{self.raw.name}: '{columns[one].name}' is given as both {one} and {other}. "
                    "Correct --columns."
                )

    def _is_off(self, role: str) -> bool:
        return self.given.get(role, "").lower() == "none"

    def _is_taken(self, column: Column, role: str) -> bool:
        """Whether the user gave the column another role, or it plainly means something else."""
        if column.name in self.given.values():
            return True
        beside_bands = {"r", "i"} <= {name.lower() for name in self.raw.names}
        return role == "z" and column.name.lower() == "z" and beside_bands
