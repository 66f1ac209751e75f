"""Run the manual's examples, page by page, and hold its lists complete."""

import re
import tomllib
from pathlib import Path

import pytest
from manual import FIGURES, ROOT, blocks, run_examples

import lensframe
from lensframe.registry import Registry, _Hooks

TEXTS = {page.name: page.read_text("utf-8") for page in ROOT.glob("docs/*.md")}
PAGES = sorted(page for page in TEXTS if {"sh", "python"} & {b[0] for b in blocks(page)})


def built_ins():
    plugins = (plugin for known in Registry().classes.values() for plugin in known.values())
    return [plugin for plugin in plugins if plugin.__module__.startswith("lensframe_plugins")]


@pytest.mark.parametrize("page", PAGES)
def test_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    run_examples(page)
    for name, source in FIGURES.get(page, {}).items():
        assert f"]({name})" in TEXTS[page]
        assert Path(source).exists()


def test_every_hook_and_built_in_plugin_is_documented():
    manual = "".join(TEXTS.values())
    hooks = [name for name in vars(_Hooks) if name.startswith("lensframe")]
    names = [plugin.name for plugin in built_ins()]
    assert not [name for name in names + hooks if f"`{name}`" not in manual]


def test_the_api_page_has_every_public_name_and_built_in_plugin():
    listed = set(re.findall(r"^::: (\S+)", TEXTS["api.md"], re.MULTILINE))
    promised = {f"lensframe.{name}" for name in lensframe.__all__}
    promised |= {f"{plugin.__module__}.{plugin.__name__}" for plugin in built_ins()}
    assert not promised - listed


def test_the_readme_links_to_every_page_and_to_no_missing_file():
    links = re.findall(
        r'(?:\]\(|src=")(?!https:)([^)"#]+)', (ROOT / "README.md").read_text("utf-8")
    )
    assert not [link for link in links if not (ROOT / link).exists()]
    assert set(TEXTS) - {Path(link).name for link in links} == {"index.md"}


def test_the_citation_and_the_changelog_are_of_this_version():
    version = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]["version"]
    assert f"\nversion: {version}\n" in (ROOT / "CITATION.cff").read_text("utf-8")
    assert f"\n## {version}\n" in (ROOT / "CHANGELOG.md").read_text("utf-8")
