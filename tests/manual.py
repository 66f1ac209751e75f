"""Runs the manual's examples. As a program, it remakes the manual's figures from them.

python tests/manual.py
"""

import os
import re
import runpy
import shlex
import sys
from contextlib import chdir
from pathlib import Path
from tempfile import TemporaryDirectory

import matplotlib
from PIL import Image

from lensframe.cli import main

ROOT = Path(__file__).absolute().parents[1]
BLOCK = re.compile(r'^```(\w+)(?: title="(.+?)")?\n(.*?)^```', re.MULTILINE | re.DOTALL)
FIGURES = {
    "tutorial-weak.md": {
        "images/weak-free.png": "free/map.png",
        "images/weak-halos.png": "cluster/map.png",
        "images/weak-mass.png": "mass.png",
    },
    "tutorial-strong.md": {
        "images/strong-map.png": "core/map.png",
        "images/strong-magnification.png": "magnification.png",
    },
}
"""For each page: its pictures, and the files of its examples that they are."""
BULLET = "--ra-unit hour --columns e1=g_final[0],e2=g_final[1],weight=w_final --out bullet"
HEIGHT = 520


def blocks(page):
    return BLOCK.findall((ROOT / "docs" / page).read_text("utf-8"))


def run_command(arguments):
    try:
        main(arguments)
    except SystemExit as stop:
        assert stop.code == 0, shlex.join(arguments)


def run_examples(page):
    """In the present folder. A block with a title is a file, and `console` blocks do not run."""
    matplotlib.use("Agg")
    for number, (kind, title, text) in enumerate(blocks(page)):
        if title:
            Path(title).write_text(text, encoding="utf-8")
        elif kind == "python":
            script = Path(f"example_{number}.py")
            script.write_text(text, encoding="utf-8")
            runpy.run_path(str(script), run_name="__main__")
        elif kind == "sh":
            for line in text.splitlines():
                program, *arguments = shlex.split(line)
                assert program == "lensframe", line
                run_command(arguments)


def shrink(source, name):
    """Smaller, and in 256 colours, since every remake stays in the repository's history."""
    with Image.open(source) as picture:
        small = picture.convert("RGB")
    small.thumbnail((small.width, HEIGHT), Image.Resampling.LANCZOS)
    (ROOT / "docs" / name).parent.mkdir(exist_ok=True)
    # The first method keeps the gradients smooth, and the second the few pixels of the marks.
    colors = []
    for count, method in ((160, Image.Quantize.MEDIANCUT), (96, Image.Quantize.MAXCOVERAGE)):
        colors += small.quantize(count, method).getpalette()[: 3 * count]
    palette = Image.new("P", (1, 1))
    palette.putpalette(colors)
    small = small.quantize(palette=palette, dither=Image.Dither.NONE)
    small.save(ROOT / "docs" / name, optimize=True)


def remake(pages):
    for page in pages:
        with TemporaryDirectory() as folder, chdir(folder):
            run_examples(page)
            for name, source in FIGURES.get(page, {}).items():
                shrink(source, name)


def remake_bullet():
    data = Path(os.environ.get("LENSFRAME_DATA", ROOT.parent / "shared" / "data")).absolute()
    catalog = data / "bullet" / "1e0657.release1.shear.dat"
    if not catalog.exists():
        print(f"bullet.png stays as it is, since there is no {catalog}. Set LENSFRAME_DATA.")
        return
    with TemporaryDirectory() as folder, chdir(folder):
        run_command(["reconstruct", str(catalog), *BULLET.split()])
        shrink("bullet/map.png", "bullet.png")


if __name__ == "__main__":
    remake(sys.argv[1:] or FIGURES)
    if not sys.argv[1:]:
        remake_bullet()
