"""The base of every config, and its field types."""

import ast
import inspect
import math
import os
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache
from itertools import pairwise
from pathlib import Path
from typing import Annotated, Any, Self, get_args

from pydantic import (
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    PlainSerializer,
    ValidationError,
    WithJsonSchema,
    field_validator,
    model_validator,
)

from lensframe.errors import InputError, suggest
from lensframe.files import expanded

IN_MEMORY = "<given in memory>"
_FOLDER: ContextVar[Path] = ContextVar("folder", default=Path())


@contextmanager
def anchored(folder: Path) -> Iterator[None]:
    """Within this block, relative paths in options start from this folder."""
    token = _FOLDER.set(folder)
    try:
        yield
    finally:
        _FOLDER.reset(token)


def _absolute(path: Path) -> Path:
    """Apart from the validator, which travels to workers by value and cannot take `_FOLDER`."""
    return Path(os.path.abspath(_FOLDER.get() / expanded(path)))  # noqa: PTH100


def _takes_bool(kind: Any) -> bool:
    return kind in (bool, Any) or isinstance(kind, bool) or any(map(_takes_bool, get_args(kind)))


class Options(BaseModel):
    """A frozen set of options that rejects unknown keys. Field docstrings are its help text."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False, defer_build=True)

    @classmethod
    def __get_pydantic_json_schema__(cls, core_schema: Any, handler: Any) -> dict[str, Any]:
        schema: dict[str, Any] = handler(core_schema)
        properties = handler.resolve_ref_schema(schema).get("properties", {})
        for key, text in descriptions(cls).items():
            if key in properties:
                properties[key] = {**properties[key], "description": text}
        return schema

    @model_validator(mode="before")
    @classmethod
    def _reject_unknown_keys(cls, given: Any) -> Any:
        if "file" in cls.model_fields:
            given = cls.as_mapping(given)
        if isinstance(given, Mapping) and cls.model_config.get("extra") == "forbid":
            for key in given:
                if key not in cls.model_fields:
                    raise ValueError(f"unknown key '{key}'. {suggest(str(key), cls.model_fields)}")
        for key, value in given.items() if isinstance(given, Mapping) else ():
            field = cls.model_fields.get(key)
            if isinstance(value, bool) and field and not _takes_bool(field.annotation):
                raise ValueError(f"'{key}' takes a value, not true or false.")
        return given

    @field_validator("*")
    @classmethod
    def _absolute_paths(cls, value: Any) -> Any:
        """So that the recorded config repeats the run from any folder."""
        return _absolute(value) if isinstance(value, Path) else value

    @classmethod
    def as_mapping(cls, given: Any) -> dict[str, Any]:
        """Options as they are; a bare path or table as the option `file`."""
        if isinstance(given, cls):
            return {key: getattr(given, key) for key in given.model_fields_set}
        if isinstance(given, Mapping):
            columns = [
                hasattr(value, "__len__") and not isinstance(value, str | Mapping)
                for value in given.values()
            ]
            if not (columns and all(columns)) or any(key in cls.model_fields for key in given):
                return dict(given)
        return {"file": given}

    def plain(self, exclude: set[str] | None = None) -> dict[str, Any]:
        """As TOML can hold them."""
        return self.model_dump(mode="json", exclude_none=True, exclude=exclude)

    @classmethod
    def parse(cls, given: Any, where: str = "") -> Self:
        """Validate a mapping. A fault raises `InputError`, with its key below `where`."""
        try:
            return cls.model_validate(given)
        except ValidationError as error:
            raise InputError("\n".join(_explain(f, where) for f in error.errors())) from None


def descriptions(model: type[Options]) -> dict[str, str]:
    """The help text of each option: its `description`, or the docstring below it.

    pydantic could read the docstrings too, but does so on import: a tenth of a small run.
    """
    found: dict[str, str] = {}
    for base in reversed(model.__mro__):
        found |= _attribute_docstrings(base) if issubclass(base, Options) else {}
    texts = {key: field.description or found.get(key) for key, field in model.model_fields.items()}
    return {key: text for key, text in texts.items() if text}


@cache
def _attribute_docstrings(model: type) -> dict[str, str]:
    try:
        # Under an `if`, so that a nested class parses as it is indented.
        source = inspect.getsource(model)
        tree = ast.parse(f"if True:\n{source}" if source[0].isspace() else source)
    except (OSError, TypeError, SyntaxError):  # a class made at run time has no source
        return {}
    body = next(node.body for node in ast.walk(tree) if isinstance(node, ast.ClassDef))
    found = {}
    for pair in pairwise(body):
        match pair:
            case ast.AnnAssign(target=ast.Name(id=key)), ast.Expr(value=ast.Constant(str(text))):
                found[key] = inspect.cleandoc(text)
    return found


def _explain(fault: Any, where: str) -> str:
    key = ".".join(str(part) for part in (where, *fault["loc"]) if part != "") or "config"
    if fault["type"] == "missing":
        return f"{key}: this option is required. Give it in the config, or with --set {key}=VALUE."
    if fault["type"] == "value_error":
        return f"{key}: {fault['msg'].removeprefix('Value error, ')}"
    return f"{key}: {fault['msg']}, not {fault['input']!r}."


def comma_list(given: Any) -> Any:
    """Text as the list of its parts between commas; anything else as it is."""
    return [part.strip() for part in given.split(",")] if isinstance(given, str) else given


def _path_or_object(given: Any) -> Any:
    if isinstance(given, str) and given == IN_MEMORY:
        raise ValueError("this run was given its data in memory. Name the file that holds them.")
    if isinstance(given, list | tuple) and any(isinstance(p, str | os.PathLike) for p in given):
        raise ValueError("give one file, not a list.")
    if isinstance(given, int | float):
        raise ValueError(f"give a file, not {given!r}.")
    return Path(given) if isinstance(given, str | os.PathLike) else given


Source = Annotated[
    Any,
    BeforeValidator(_path_or_object),
    PlainSerializer(
        lambda given: str(given) if isinstance(given, Path) else IN_MEMORY,
        when_used="json-unless-none",
    ),
    WithJsonSchema({"type": "string", "format": "path"}),
]
"""A path or, from Python, the data themselves."""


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
