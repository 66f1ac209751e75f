"""The base of every config, and its field types."""

import math
from collections.abc import Mapping
from typing import Annotated, Any, Self

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, ValidationError, model_validator

from lensframe.errors import InputError, suggest


class Options(BaseModel):
    """A frozen set of options that rejects unknown keys. Field docstrings are its help text."""

    model_config = ConfigDict(
        frozen=True, extra="forbid", allow_inf_nan=False, use_attribute_docstrings=True
    )

    @model_validator(mode="before")
    @classmethod
    def _reject_unknown_keys(cls, given: Any) -> Any:
        if isinstance(given, Mapping) and cls.model_config.get("extra") == "forbid":
            for key in given:
                if key not in cls.model_fields:
                    raise ValueError(f"unknown key '{key}'. {suggest(str(key), cls.model_fields)}")
        return given

    @classmethod
    def parse(cls, given: Any, where: str = "") -> Self:
        """Validate a mapping. A fault raises `InputError`, with its key below `where`."""
        try:
            return cls.model_validate(given)
        except ValidationError as error:
            raise InputError("\n".join(_explain(f, where) for f in error.errors())) from None


def _explain(fault: Any, where: str) -> str:
    key = ".".join(str(part) for part in (where, *fault["loc"]) if part != "") or "config"
    if fault["type"] == "missing":
        return f"{key}: this option is required. Give it in the config, or with --set {key}=VALUE."
    if fault["type"] == "value_error":
        return f"{key}: {fault['msg'].removeprefix('Value error, ')}"
    return f"{key}: {fault['msg']}, not {fault['input']!r}."


def to_arcsec(angle: Any) -> Any:
    """Arcseconds from a number (already arcsec), a quantity, or text such as '0.2arcmin'."""
    if isinstance(angle, int | float):
        return angle
    try:
        return float(angle)
    except (TypeError, ValueError):
        from astropy import units

    try:
        if isinstance(angle, str) and angle.strip().isalpha():
            angle = f"1 {angle}"
        arcsec = float(units.Quantity(angle).to_value(units.arcsec))
    except (TypeError, ValueError):
        arcsec = math.nan
    if math.isnan(arcsec):
        raise ValueError(f"{angle!r} is not an angle. Write it like 7.5arcsec or 0.2arcmin.")
    return arcsec


Arcsec = Annotated[float, BeforeValidator(to_arcsec), Field(gt=0)]
"""A positive angle, kept in arcseconds. Configs may write it with a unit."""
