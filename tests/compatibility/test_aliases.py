"""The module paths of release 1.0 keep importing."""

import pickle
import subprocess
import sys
import warnings
from importlib import import_module
from pathlib import Path

import pytest

from lensframe.aliases import MOVED

MODULES = (Path(__file__).parent / "release1" / "modules.txt").read_text().split()
NOW_PACKAGES = {"inputs.masks": "read_mask", "inputs.tables": "read_table", "run.config": "nested"}


def test_every_module_of_the_release_imports():
    with warnings.catch_warnings(action="ignore", category=DeprecationWarning):
        assert all(import_module(name) for name in MODULES)
    assert {f"lensframe.{old}" for old in MOVED} <= set(MODULES)


@pytest.mark.parametrize("old", sorted(set(MOVED) - set(NOW_PACKAGES)))
def test_an_old_path_warns_and_gives_the_present_module(old, monkeypatch):
    monkeypatch.delitem(sys.modules, f"lensframe.{old}", raising=False)
    with pytest.warns(DeprecationWarning, match=f"has moved to lensframe.{MOVED[old]}"):
        assert import_module(f"lensframe.{old}") is import_module(f"lensframe.{MOVED[old]}")


@pytest.mark.parametrize(("old", "name"), NOW_PACKAGES.items())
def test_a_module_that_became_a_package_keeps_its_names(old, name):
    with pytest.warns(DeprecationWarning, match="has moved"):
        found = getattr(import_module(f"lensframe.{old}"), name)
    assert found is getattr(import_module(f"lensframe.{MOVED[old]}"), name)


def test_the_warning_points_at_the_users_line():
    """Python hides a DeprecationWarning that it attributes to anything but the main script."""
    script = "import lensframe\nfrom lensframe.numerics.stencils import *"
    shown = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True).stderr
    assert shown.startswith("<string>:2: DeprecationWarning: lensframe.numerics.stencils has moved")


def test_a_class_pickled_under_its_old_path_loads():
    from lensframe import Maps

    with warnings.catch_warnings(action="ignore", category=DeprecationWarning):
        assert pickle.loads(b"clensframe.numerics.maps\nMaps\n.") is Maps


def test_built_in_classes_import_from_their_package():
    from lensframe_plugins import Shear

    assert Shear.name == "shear"
    with pytest.raises(ImportError):
        from lensframe_plugins import NoSuchPlugin  # noqa: F401
    with pytest.raises(ModuleNotFoundError):
        import_module("lensframe.numerics.no_such_module")
