"""The top-level keys that name a file, and so add the plugin that reads it."""

from collections.abc import Mapping
from typing import Any

from lensframe.errors import InputError
from lensframe.inputs.advice import MAIN_TABLE
from lensframe.run.config.settings import AUTO, DEFAULT_TERM, FILE_KEYS, merged


def with_files(given: Mapping[str, Any]) -> dict[str, Any]:
    """Spelled-out settings with the default term, and with plugins in place of the file keys."""
    settings = dict(given)
    files = {key: settings.pop(key) for key in FILE_KEYS if key in settings}
    has_catalog = settings.get("catalog", {}).get("file") is not None
    fit_h0 = settings.pop("fit_h0", None)
    if alone := "file" in files.get("delays", ()) and not _has_images(settings, files):
        # The table of delays is then the list of images too.
        files["images"] = merged(files["delays"], files.get("images", {}))
    strong = "images" in files
    settings.setdefault("terms", {DEFAULT_TERM: {}} if has_catalog or not strong else {})
    if strong and not has_catalog:
        # Without a catalogue, the reading options are meant for the image file.
        reading = settings.pop("catalog", {})
        for key in files.keys() & ({"images", "delays"} if alone else {"images"}):
            files[key] = merged(reading, files[key])
    for label, table in files.items():
        settings = merged(settings, {FILE_KEYS[label]: {label: {"catalog": table}}})
    if "file" in files.get("members", ()):
        settings.setdefault("halos", AUTO)
    if fit_h0 and not any(settings.get(key) for key in ("halo", "components")):
        settings.setdefault("halos", AUTO)  # a grid alone leaves its sheet out of the error
    return _with_delays(settings, fit_h0, "delays" in files)


def _has_images(settings: Mapping[str, Any], files: Mapping[str, Any]) -> bool:
    terms = settings.get("terms", {})
    own = terms.get("images") if isinstance(terms, Mapping) else None
    return "file" in files.get("images", ()) or (isinstance(own, Mapping) and "catalog" in own)


def _with_delays(settings: dict[str, Any], fit_h0: Any, by_file_key: bool) -> dict[str, Any]:
    """Pass on `fit_h0` and the images' `sigma`, and put the delays after the images they use."""
    terms = settings["terms"]
    if not (isinstance(terms, Mapping) and isinstance(terms.get("delays"), Mapping)):
        if fit_h0:
            raise InputError("fit_h0 needs time delays. Give them with --delays FILE.")
        return settings
    delays = dict(terms["delays"]) | ({} if fit_h0 is None else {"fit_h0": fit_h0})
    if delays.get("fit_h0") and settings.get("errors") in ("bootstrap", "resimulate"):
        raise InputError(
            f"errors = '{settings['errors']}' redraws only the data, and so would leave the mass "
            "sheet out of the error of H0. Use --errors laplace with --fit-h0."
        )
    if by_file_key and isinstance(images := terms.get("images"), Mapping) and "sigma" in images:
        delays.setdefault("sigma", images["sigma"])
    others = {label: options for label, options in terms.items() if label != "delays"}
    last = by_file_key or "images" in terms
    return settings | {"terms": (others if last else dict(terms)) | {"delays": delays}}


def table_key(section: str, label: str, option: str, has_catalog: bool) -> str:
    """The shortest config key of the table that a plugin in `section` holds in this option."""
    if (FILE_KEYS.get(label), option) != (section, "catalog"):
        return f"{section}.{label}.{option}"
    return MAIN_TABLE if label == "images" and not has_catalog else label
