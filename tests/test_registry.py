"""Plugins from packages, files and objects."""

import sys

import numpy as np
import pytest
from mocks import QUICK, mock

from lensframe import Executor, InputError, Reconstruction, compare
from lensframe.registry import Registry

PLUGIN = """
from scipy import sparse
from lensframe import Options, Regularizer

class {name}(Regularizer):
    class Config(Options):
        factor: float = 2
    def setup(self, geometry):
        first = geometry.differences(1)
        self.matrix = self.config.factor * first.T @ first
    def value(self, kappa):
        return kappa @ self.matrix @ kappa / 2
    def gradient(self, kappa):
        return self.matrix @ kappa
    def curvature(self, kappa):
        return self.matrix
"""


def install(folder, monkeypatch, package, source, target=""):
    (folder / f"{package}.py").write_text(source)
    info = folder / f"{package}-1.dist-info"
    info.mkdir()
    (info / "METADATA").write_text(f"Metadata-Version: 2.1\nName: {package}\nVersion: 1\n")
    (info / "entry_points.txt").write_text(f"[lensframe]\nextra = {package}{target}\n")
    monkeypatch.syspath_prepend(folder)


def test_the_hook_says_what_a_package_offers(tmp_path, monkeypatch):
    hook = (
        "from lensframe import hookimpl\n@hookimpl\ndef lensframe_plugins():\n    return [Shown]\n"
    )
    install(
        tmp_path,
        monkeypatch,
        "hooked",
        PLUGIN.format(name="Shown") + PLUGIN.format(name="Hidden") + hook,
    )
    registry = Registry()
    assert registry.origins[registry.find("regularizer", "shown")] == "hooked"
    assert "hidden" not in registry.classes["regularizer"]


@pytest.mark.parametrize("source", ["import nothing_like_this", "raise SystemExit", "def f(:"])
def test_a_broken_package_is_named_and_the_rest_works(tmp_path, monkeypatch, source):
    install(tmp_path, monkeypatch, "faulty", source)
    result = Reconstruction(mock().table, pixel=20, **QUICK).run()
    assert result.converged
    assert "package faulty failed to load" in result.warnings[0]


def test_two_of_the_users_plugins_with_one_name_are_an_error(tmp_path, monkeypatch):
    install(tmp_path, monkeypatch, "rival", PLUGIN.format(name="Entropy"))
    (tmp_path / "mine.py").write_text(PLUGIN.format(name="Entropy"))
    with pytest.raises(InputError, match=r"Two plugins are called 'entropy'.*rival.*mine.py"):
        Registry([tmp_path / "mine.py"])


@pytest.mark.parametrize("way", ["file", "class", "package found first", "package found last"])
def test_a_users_plugin_wins_over_a_built_in_of_its_name(tmp_path, monkeypatch, way):
    built_in, extras = Registry().find("regularizer", "entropy"), []
    if way == "file":
        extras.append(tmp_path / "mine.py")
        extras[0].write_text(PLUGIN.format(name="Entropy"))
    elif way == "class":
        extras.append(type("Entropy", (built_in,), {"__module__": __name__}))
    else:
        install(tmp_path, monkeypatch, way.replace(" ", "_"), PLUGIN.format(name="Entropy"))
        if way.endswith("last"):
            sys.path.append(sys.path.pop(0))
    registry = Registry(extras)
    own = registry.find("regularizer", "entropy")
    assert own is not built_in
    assert registry.replaced == {own: built_in}
    assert registry.find("regularizer", "entropy", built_in=True) is built_in


@pytest.mark.parametrize(
    ("package", "source"),
    [
        ("reexports", "from lensframe_plugins import Entropy"),
        ("silent", "import lensframe\n@lensframe.hookimpl\ndef lensframe_plugins(): return []"),
    ],
)
def test_an_entry_point_without_a_plugin_is_named(tmp_path, monkeypatch, package, source):
    install(tmp_path, monkeypatch, package, source)
    registry = Registry()
    assert f"'extra' of package {package} offers nothing" in registry.broken[0]
    with pytest.raises(InputError, match="offers nothing"):
        registry.find("term", "mine")


def test_an_entry_point_may_name_a_class(tmp_path, monkeypatch):
    install(tmp_path, monkeypatch, "single", PLUGIN.format(name="Only"), ":Only")
    assert Registry().find("regularizer", "only").__module__ == "single"


def test_a_mass_component_is_a_plugin(tmp_path):
    (tmp_path / "mine.py").write_text(
        "import lensframe\nclass MySheet(lensframe.MassComponent):\n"
        "    def potential(self, x, y, p): return (x**2 + y**2) / 2"
    )
    assert Registry([tmp_path / "mine.py"]).find("component", "my-sheet").__name__ == "MySheet"


@pytest.mark.parametrize(
    ("source", "message"),
    [
        ("1 / 0", "ZeroDivisionError"),
        ("x = 1", "defines no"),
        ("import lensframe\nclass Half(lensframe.LikelihoodTerm): pass", "fixes_sheet, nll"),
    ],
)
def test_a_faulty_file_names_the_cause(tmp_path, source, message):
    (tmp_path / "mine.py").write_text(source)
    with pytest.raises(InputError, match=message):
        Registry([tmp_path / "mine.py"])


def test_a_plugin_in_a_file_works_in_compare_on_workers(tmp_path):
    (tmp_path / "mine.py").write_text(PLUGIN.format(name="MySlope"))
    job = Reconstruction(mock().table, plugins=[tmp_path / "mine.py"], pixel=15, errors="none")
    with Executor(2) as executor:
        found = compare(job, ["my-slope", "gradient"], executor=executor)
    assert np.allclose(found.maps["my-slope"], found.maps["gradient"], atol=1e-8)
