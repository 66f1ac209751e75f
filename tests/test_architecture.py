"""The import rules, and the list of what is promised."""

import ast
import graphlib
from importlib import import_module
from pathlib import Path

import pytest

import lensframe

ROOT = Path(__file__).parents[1]
PUBLIC = {
    "lensframe": "Arcsec Catalog CatalogOptions Clumps Comparison Context DataField Executor "
    "Footprint Functional Geometry "
    "GridGeometry InputError Lensing LikelihoodTerm Maps Mask MassComponent Options Parameter "
    "PilotMap Reconstruction "
    "Regularizer Report ReportImage Result compare hookimpl run_batch sample_image",
    "lensframe.arrays": "Booleans Complexes Floats Integers Sparse",
    "lensframe.simulate": "Halo HaloOptions ImageLens Lens LensSum Mock MockOptions NFW PRESETS "
    "SoftenedIsothermal simulate",
    "lensframe.strong": "match_images predict_images",
    "lensframe.testing": "PluginCheckError check",
}


def imports(folder):
    """For each module below the folder, the modules that it imports anywhere."""
    found = {}
    for path in folder.rglob("*.py"):
        name = ".".join(path.relative_to(folder.parent).with_suffix("").parts)
        modules = found[name.removesuffix(".__init__")] = set()
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Import):
                modules.update(alias.name for alias in node.names)
            elif isinstance(node, ast.ImportFrom):
                for alias in node.names:
                    inner = folder.parent.joinpath(*node.module.split("."), alias.name)
                    is_module = inner.is_dir() or inner.with_suffix(".py").exists()
                    modules.add(f"{node.module}.{alias.name}" if is_module else node.module)
    return found


CORE, BUILT_IN = imports(ROOT / "lensframe"), imports(ROOT / "plugins" / "lensframe_plugins")


def test_the_public_api_is_this_list():
    for module, names in PUBLIC.items():
        assert sorted(import_module(module).__all__) == names.split()
    assert all(getattr(lensframe, name) is not None for name in lensframe.__all__)


def test_the_core_imports_no_plugin():
    assert not [m for used in CORE.values() for m in used if m.startswith("lensframe_")]


def test_built_in_plugins_use_only_the_public_api():
    used = {m for modules in BUILT_IN.values() for m in modules if m.split(".")[0] == "lensframe"}
    assert used <= set(PUBLIC)


LAYERS = [
    "aliases arrays errors files memory arguments frame cosmology options",
    "executor",
    "linalg",
    "lens",
    "data",
    "contracts",
    "grids",
    "fit",
    "direct",
    "inputs",
    "results",
    "registry",
    "run",
    "reconstruction strong",
    "simulate studies testing cli __main__",
]
FIT_LAYERS = ["tightening objective", "newton", "strategy", "hybrid refinement uncertainty"]


@pytest.mark.parametrize(
    ("package", "layers"), [("lensframe", LAYERS), ("lensframe.fit", FIT_LAYERS)]
)
def test_each_layer_imports_only_from_those_before_it(package, layers):
    ranks = {name: rank for rank, names in enumerate(layers) for name in names.split()}

    def rank(module):
        return ranks[module.removeprefix(f"{package}.").split(".")[0]]

    inside = {name: used for name, used in CORE.items() if name.startswith(f"{package}.")}
    upward = [
        (a, b) for a, used in inside.items() for b in used & inside.keys() if rank(b) > rank(a)
    ]
    assert not upward


def test_the_numerics_know_no_files_and_no_astropy():
    numerics = {"linalg", "lens", "data", "grids", "fit", "direct"}
    used = {m for name, used in CORE.items() if numerics & set(name.split(".")[1:2]) for m in used}
    assert not [m for m in used if m.startswith(("astropy", "pathlib", "matplotlib"))]


def test_one_module_reads_the_flags_of_near_exact_data():
    readers = {
        path.name
        for path in (ROOT / "lensframe").rglob("*.py")
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8")))
        if isinstance(node, ast.Attribute) and node.attr in ("must_fit", "needs_fine_grid")
    }
    assert readers == {"near_exact.py"}


def test_there_is_no_import_cycle():
    graph = CORE | BUILT_IN
    assert set(graphlib.TopologicalSorter(graph).static_order()) >= set(graph)
