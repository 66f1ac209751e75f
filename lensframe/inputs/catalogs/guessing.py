"""What a table lists, for a user who has not said."""

import re
from contextlib import suppress
from typing import Literal, TypeAlias

import numpy as np

from lensframe.errors import InputError
from lensframe.inputs.catalogs.image_ids import group_images
from lensframe.inputs.catalogs.images import image_roles, with_image_names
from lensframe.inputs.catalogs.members import with_member_names
from lensframe.inputs.options import CatalogOptions
from lensframe.inputs.tables.raw import RawTable
from lensframe.inputs.tables.roles import Roles

Content: TypeAlias = Literal["galaxies", "images", "members", "distribution"]
_LONGEST_LIST = 3000
"""No cluster has more known images or members than this."""


def guess_content(raw: RawTable, options: CatalogOptions) -> Content:
    """Shapes mean galaxies, small groups of ids images, and magnitudes alone members."""
    roles = Roles(raw, options.columns)
    if roles.shape_pairs() or roles.is_given("e1", "e2") or len(raw) > _LONGEST_LIST:
        return "galaxies" if _has_positions(roles) or roles.shape_pairs() else "distribution"
    with suppress(InputError):
        images = image_roles(with_image_names(raw, options), options)
        grouping = group_images(images, np.ones(len(raw), bool))
        count = len(set(grouping.system))
        is_grouped = grouping.columns or count > 1 or len(raw.columns) < 4
        if _has_positions(images) and is_grouped and 1.5 < len(raw) / count < 30:
            return "images"
    with suppress(InputError):
        named = with_member_names(raw, options)
        if named.is_lenstool and len(named.columns) > 6:
            # The seventh column has magnitudes or the cluster's redshift, not the sources'.
            seventh = named.numbers(named.columns[6])
            is_one_redshift = np.ptp(seventh) < 0.1 < seventh.min() and len(raw) < 1000
            return "members" if np.median(abs(seventh)) > 8 or is_one_redshift else "galaxies"
        if _has_positions(members := Roles(named, options.columns)):
            is_list = len(raw) < 1000 and not (members.shape() and members.find("z"))
            has_light = any(re.search(r"(?i)mag|lum|^f\d{3}w", name) for name in named.names)
            return "members" if is_list and has_light else "galaxies"
    return "galaxies" if _has_positions(roles) or len(raw.columns) > 6 else "distribution"


def _has_positions(roles: Roles) -> bool:
    with suppress(InputError):
        return bool(roles.positions())
    return False
