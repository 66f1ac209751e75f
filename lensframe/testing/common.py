"""The checks that plugins of every kind must pass."""

import hashlib
import tomllib
from collections.abc import Callable, Mapping
from dataclasses import fields, is_dataclass
from functools import cached_property
from typing import Any

import cloudpickle
import numpy as np
import tomli_w
from scipy import sparse

from lensframe.contracts.plugin import Plugin
from lensframe.errors import InputError
from lensframe.options import IN_MEMORY
from lensframe.run.config.composition import Composition
from lensframe.run.loading.context import RunContext
from lensframe.run.loading.inputs import Inputs
from lensframe.run.loading.loaded import Loaded
from lensframe.testing.findings import Fault, require


def context_for(plugin: Any, settings: Mapping[str, Any]) -> RunContext:
    """What a run with these settings would hand to a term's or a component's `setup`."""
    own = dict(settings)
    plugins = own.pop("plugins", ())
    return RunContext(Inputs(Composition.of(own, plugins).config), Loaded(), plugin)


def check_config(plugin: Plugin) -> None:
    """The options survive being written as TOML and read again."""
    require(
        isinstance(plugin.config, plugin.Config),
        "`config` is not of the class's own `Config`. Call super().__init__(**options).",
    )
    cure = "Let `Config` hold numbers, text, paths and tuples, which its validators accept again."
    try:
        text = tomli_w.dumps(plugin.config.plain())
    except (TypeError, ValueError) as error:
        raise Fault(f"the options cannot be written as TOML ({error}). {cure}") from error
    in_memory = IN_MEMORY in text
    if in_memory:  # a config would name a file instead
        text = text.replace(IN_MEMORY, "table.csv")
    try:
        again = plugin.Config.parse(tomllib.loads(text), plugin.name)
    except InputError as error:
        raise Fault(f"the options cannot be read back from TOML ({error}). {cure}") from error
    before, after = plugin.config.plain(), again.plain()
    changed = [
        key
        for key in plugin.Config.model_fields
        if IN_MEMORY not in str(before.get(key)) and before.get(key) != after.get(key)
    ]
    require(
        not changed,
        f"the options {changed} change on their way through TOML, so config.toml would not repeat "
        "the run. Validators must leave a valid value as it is, and only a default may be None.",
    )


def check_pickling(plugin: Plugin, result: Callable[[Any], Any]) -> None:
    """A copy sent to a worker gives the same `result`."""
    cure = "Keep open files, locks and generators out of its attributes."
    try:
        copy = cloudpickle.loads(cloudpickle.dumps(plugin))
    except Exception as error:
        raise Fault(f"cloudpickle cannot send it to a worker ({error}). {cure}") from error
    require(
        np.allclose(result(copy), result(plugin), rtol=1e-10, atol=0, equal_nan=True),
        "a copy made by cloudpickle gives other results. Keep all state in attributes, and "
        "draw no random numbers.",
    )


def check_purity(plugin: Plugin, calls: Mapping[str, tuple[Any, ...]]) -> None:
    """`calls` holds the arguments for each method."""
    for method, arguments in calls.items():
        state, given = _state(plugin), _fingerprint(arguments)
        getattr(plugin, method)(*arguments)
        after = _state(plugin)
        changed = sorted(key for key in state | after if state.get(key) != after.get(key))
        require(
            not changed,
            f"`{method}` changes the plugin's {', '.join(changed)}. Folds and workers share the "
            "object: compute in `setup`, or return a changed copy with self.replace(…).",
        )
        require(
            _fingerprint(arguments) == given,
            f"`{method}` writes into its arguments. Copy an array before changing it.",
        )


def _state(plugin: Plugin) -> dict[str, Any]:
    return {
        key: _fingerprint(value)
        for key, value in vars(plugin).items()
        if not isinstance(getattr(type(plugin), key, None), cached_property)
    }


def _fingerprint(value: Any) -> Any:
    """The content of numbers, arrays and their containers; the identity of anything else."""
    if isinstance(value, np.ndarray):
        return value.shape, hashlib.sha256(value.tobytes()).digest()
    if sparse.issparse(value):  # scipy may reorder the entries at any time
        canonical = sparse.csr_array(value, copy=True)
        canonical.sum_duplicates()
        return _fingerprint([canonical.data, canonical.indices.astype(int)])
    if isinstance(value, Mapping):
        return {key: _fingerprint(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_fingerprint(item) for item in value]
    if is_dataclass(value) and not isinstance(value, type):
        return [_fingerprint(getattr(value, field.name)) for field in fields(value)]
    return repr(value) if np.isscalar(value) else id(value)
