"""Run the manual's examples, page by page."""

import re
import runpy
import shlex
from pathlib import Path

import matplotlib
import pytest

from lensframe.cli import main
from lensframe.registry import Registry, _Hooks

ROOT = Path(__file__).parents[1]
BLOCK = re.compile(r'^```(\w+)(?: title="(.+?)")?\n(.*?)^```', re.MULTILINE | re.DOTALL)
BLOCKS = {page.name: BLOCK.findall(page.read_text("utf-8")) for page in ROOT.glob("docs/*.md")}
PAGES = sorted(page for page, found in BLOCKS.items() if {"sh", "python"} & {b[0] for b in found})


@pytest.mark.parametrize("page", PAGES)
def test_examples_run(page, tmp_path, monkeypatch):
    matplotlib.use("Agg")
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    for number, (kind, title, text) in enumerate(BLOCKS[page]):
        if title:
            Path(title).write_text(text, encoding="utf-8")
        elif kind == "python":
            script = Path(f"example_{number}.py")
            script.write_text(text, encoding="utf-8")
            runpy.run_path(str(script), run_name="__main__")
        elif kind == "sh":
            for line in text.splitlines():
                program, *arguments = shlex.split(line)
                with pytest.raises(SystemExit) as stop:
                    main(arguments)
                assert (program, stop.value.code) == ("lensframe", 0), line


def test_every_hook_and_built_in_plugin_is_documented():
    manual = "".join(page.read_text("utf-8") for page in (ROOT / "docs").glob("*.md"))
    names = [
        name
        for known in Registry().classes.values()
        for name, plugin in known.items()
        if plugin.__module__.startswith("lensframe_plugins")
    ]
    hooks = [name for name in vars(_Hooks) if name.startswith("lensframe")]
    assert not [name for name in names + hooks if f"`{name}`" not in manual]
