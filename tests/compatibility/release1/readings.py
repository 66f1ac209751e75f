"""What the programs note of a result."""

import numpy as np

PROBES = np.meshgrid(*[np.linspace(-72, 72, 9)] * 2)
_FIGURES = (
    *("converged", "galaxies_used", "dropped", "geometry", "regularizer", "weight"),
    *("weight_method", "kappa_refers_to", "einstein_radius_arcsec", "einstein_radius_z"),
    *("images_missed", "images_extra"),
)


def plain(value):
    """As JSON holds it: an array becomes {"array": its numbers}, with None for NaN."""
    if isinstance(value, np.ndarray) and value.ndim:
        flat = np.r_[value.real.ravel(), value.imag.ravel()] if value.dtype.kind == "c" else value
        return {"array": [plain(number) for number in flat.astype(float).ravel().tolist()]}
    if isinstance(value, np.generic | np.ndarray):
        return plain(value.item())
    if isinstance(value, float):
        return float(f"{value:.6g}") if np.isfinite(value) else None
    if hasattr(value, "_asdict"):
        return plain(value._asdict())
    if hasattr(value, "items"):
        return {key: plain(item) for key, item in value.items()}
    return [plain(item) for item in value] if isinstance(value, list | tuple) else value


def keys_of(mapping, prefix=""):
    """The dotted path of every key, as a mapping, so that later releases may hold more."""
    found = {}
    for key, value in mapping.items():
        found[prefix + key] = True
        first = value[0] if isinstance(value, list | tuple) and value else value
        if hasattr(first, "items"):
            found |= keys_of(first, f"{prefix}{key}.")
    return found


def readings(result):
    """The map, the main figures of the summary, and the names of all its keys and columns."""
    summary = result.summary
    return {
        "kappa": result.kappa_at(*PROBES),
        "grid": " by ".join(map(str, result.maps.kappa.shape)),
        **{key: summary[key] for key in _FIGURES if key in summary},
        "normalisation": {k: summary["normalisation"][k] for k in ("assumed", "mean_kappa")},
        "counts": {name: term["count"] for name, term in summary["terms"].items()},
        "apertures": summary["apertures"],
        "keys": keys_of({"summary": summary, "tables": result.tables, "config": result.config}),
    }
