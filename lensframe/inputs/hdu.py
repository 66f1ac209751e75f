"""The option that chooses one table or image of a file."""

from typing import Annotated, Any, TypeAlias

from pydantic import BeforeValidator


def _index_or_name(given: Any) -> Any:
    return int(given) if isinstance(given, str) and given.strip().isdecimal() else given


Hdu: TypeAlias = Annotated[int | str | None, BeforeValidator(_index_or_name)]
