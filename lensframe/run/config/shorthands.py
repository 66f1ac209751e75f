"""The top-level keys that name a file, and so add the plugin that reads it."""

from typing import Any

from lensframe.run.config.settings import AUTO, DEFAULT_TERM, merged, spelled_out

FILE_KEYS = ("images", "members")


def with_files(settings: dict[str, Any], images: Any, members: Any) -> dict[str, Any]:
    """Spelled-out settings with the default term, and with the plugins that these files ask for."""
    settings = dict(settings)
    has_catalog = settings.get("catalog", {}).get("file") is not None
    settings.setdefault("terms", {DEFAULT_TERM: {}} if has_catalog or images is None else {})
    if images is not None:
        # Without a catalogue, the reading options are meant for the image file.
        reading = {} if has_catalog else settings.pop("catalog", {})
        table = merged(reading, _table(images))
        settings = merged(settings, {"terms": {"images": {"catalog": table}}})
    if members is not None:
        settings = merged(settings, {"components": {"members": {"catalog": _table(members)}}})
        settings.setdefault("halos", AUTO)
    return settings


def _table(source: Any) -> dict[str, Any]:
    table: dict[str, Any] = spelled_out({"catalog": source})["catalog"]
    return table
