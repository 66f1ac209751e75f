"""The parameters of terms and components as the user reads them, each with its samples."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from lensframe.arrays import Floats
from lensframe.contracts.component import MassComponent
from lensframe.contracts.halos import is_halo
from lensframe.contracts.parameter import flattened, unpacked
from lensframe.contracts.term import LikelihoodTerm
from lensframe.fit.objective.problem import Problem
from lensframe.frame import Frame
from lensframe.results.frozen import frozen
from lensframe.results.record import ONE_SIGMA
from lensframe.run.fitted_lens import unpacker

_LONGEST_LIST = 8
"""Longer arrays go to a table, not to the summary."""


class _Number(NamedTuple):
    value: Any
    samples: Floats | None = None
    """(samples, *shape of the value)."""

    def entry(self) -> dict[str, Any]:
        if self.samples is None:
            return {"value": self.value, "error": None, "interval": None}
        # About the value, so that a fixed number has an error of exactly zero.
        error = np.std(self.samples - self.value, axis=0, ddof=1)
        interval = np.quantile(self.samples, ONE_SIGMA, axis=0)
        return {"value": self.value, "error": error, "interval": np.moveaxis(interval, 0, -1)}


@dataclass
class FittedNumbers:
    """What a fit's parameters add to the summary and the tables."""

    parameters: dict[str, dict[str, Any]] = field(default_factory=dict)
    halos: list[dict[str, Any]] = field(default_factory=list)
    tables: dict[str, dict[str, Any]] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)

    def _derived(
        self, plugin: LikelihoodTerm | MassComponent, vectors: Floats
    ) -> dict[str, _Number]:
        """A plugin's numbers. A fault in its `derived` must not cost the finished fit."""
        values = _values(plugin, vectors)
        try:
            return _numbers([plugin.derived(p) for p in values])
        except Exception as error:
            self.warnings.append(
                f"`derived` of '{plugin.name}' failed ({type(error).__name__}: {error}), so its "
                "parameters are reported as they were fitted."
            )
            return _numbers(values)

    def _add(self, name: str, label: str, number: _Number, places: Mapping[str, Floats]) -> None:
        entry, size = number.entry(), np.size(number.value)
        if size > _LONGEST_LIST:
            table = {key: place for key, place in places.items() if len(place) == size}
            table["value"] = np.ravel(number.value)
            if number.samples is not None:
                low, high = entry["interval"].reshape(size, 2).T
                table |= {"error": entry["error"].ravel(), "low": low, "high": high}
            self.tables[f"{label}_{name.removeprefix(f'{label}.')}"] = table
            return
        self.parameters[name] = entry
        if number.samples is not None:
            names = [f"{name}[{i}]" for i in range(size)] if np.ndim(number.value) else [name]
            columns = number.samples.reshape(len(number.samples), size).T
            self.tables.setdefault("parameter_samples", {}).update(zip(names, columns, strict=True))


def fitted_numbers(
    problem: Problem, unknowns: Floats, draws: Floats | None, frame: Frame, in_order: bool
) -> FittedNumbers:
    """`derived` of every term and component, at the fit and at each draw of the parameters.

    A term's numbers keep their plain names unless two collide. A component's are `label.name`.
    Halos come by falling mass, or `in_order`, as the components do.
    """
    found, first = FittedNumbers(), problem.psi_count
    rows = np.vstack([unknowns[first:], *([] if draws is None else [draws])])

    def vectors(own: slice) -> Floats:
        return rows[:, own.start - first : own.stop - first]

    of_terms = [(x.term.name, found._derived(x.term, vectors(x.own))) for x in problem.links]
    uses = Counter(name for _, numbers in of_terms for name in numbers)
    for label, numbers in of_terms:
        for name, number in numbers.items():
            found._add(name if uses[name] == 1 else f"{label}.{name}", label, number, {})
    components = problem.components
    for label, component, own in zip(
        _labels(components.items), components.items, components.slices, strict=True
    ):
        numbers = found._derived(component, vectors(own))
        if is_halo(component):
            numbers = _centre(component, vectors(own), frame) | numbers
            found.halos.append(_halo(label, type(component).name, numbers))
        places = _places(component, unknowns[own], frame)
        for name, number in numbers.items():
            found._add(f"{label}.{name}", label, number, places)
    if not in_order:
        found.halos.sort(key=lambda h: -(h["m200"] or h.get("velocity_dispersion") or 0))
    return found


def _labels(components: tuple[MassComponent, ...]) -> Iterator[str]:
    """Their names, numbered where several share one."""
    uses, seen = Counter(component.name for component in components), Counter[str]()
    for name in (component.name for component in components):
        seen[name] += 1
        yield name if uses[name] == 1 else f"{name}_{seen[name]}"


def _values(plugin: LikelihoodTerm | MassComponent, vectors: Floats) -> list[dict[str, Any]]:
    """The parameters at the fit, and then at each draw, within their bounds."""
    declared = plugin.parameters
    vectors = np.clip(vectors, flattened(declared, "low"), flattened(declared, "high"))
    return list(map(unpacker(declared), vectors))


def _numbers(values: Sequence[Mapping[str, Any]]) -> dict[str, _Number]:
    """From the numbers at the fit, and then at each draw."""
    best, *drawn = values
    numbers = {}
    for name, value in best.items():
        if hasattr(value, "unit"):
            raise TypeError(f"'{name}' has a unit; return a plain number, and name its unit")
        frozen(value, name)
        if not drawn or np.asarray(value).dtype.kind not in "iuf":
            numbers[name] = _Number(value)
            continue
        samples = np.array([each[name] for each in drawn], float)
        if name == "angle" or name.endswith("_angle"):
            samples = _wrapped(samples, value, 180)
        numbers[name] = _Number(value, samples)
    return numbers


def _wrapped(samples: Floats, value: Any, period: float) -> Floats:
    """Each angle in the turn that lies nearest to the value."""
    return np.asarray(samples - period * np.round((samples - value) / period))


def _centre(halo: MassComponent, vectors: Floats, frame: Frame) -> dict[str, _Number]:
    values = _values(halo, vectors)
    columns = {axis: np.array([p[axis] for p in values]) for axis in "xy"}
    if frame.center is not None:
        ra, dec = frame.to_sky(columns["x"], columns["y"])
        columns |= {"ra": _wrapped(ra, ra[0], 360), "dec": dec}
    return {
        name: _Number(float(column[0]), column[1:] if len(column) > 1 else None)
        for name, column in columns.items()
    }


def _halo(label: str, profile: str, numbers: Mapping[str, _Number]) -> dict[str, Any]:
    """Its entry in the summary. What every halo has, but this one cannot give, is None."""
    halo: dict[str, Any] = {"label": label, "profile": profile}
    always = dict.fromkeys(("x", "y", "ra", "dec", "m200", "concentration"), _Number(None))
    for name, number in (always | dict(numbers)).items():
        value, error, interval = number.entry().values()
        halo |= {name: value, f"{name}_error": error, f"{name}_interval": interval}
    return halo


def _places(component: MassComponent, best: Floats, frame: Frame) -> dict[str, Floats]:
    """The positions of its clumps, for a table that has one row for each."""
    if (clumps := component.clumps(unpacked(component.parameters, best))) is None:
        return {}
    places = dict(zip("xy", clumps.centres.T, strict=True))
    if frame.center is not None:
        places |= dict(zip(("ra", "dec"), frame.to_sky(places["x"], places["y"]), strict=True))
    return places
