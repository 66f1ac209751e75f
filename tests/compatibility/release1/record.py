"""Write the expected values. From tests/, with release 1.0 installed:

python -m compatibility.release1.record
"""

import json
from contextlib import chdir
from importlib.metadata import version
from pathlib import Path
from tempfile import TemporaryDirectory

from compatibility.release1 import commands, library
from compatibility.release1.interface import interface
from compatibility.release1.readings import plain


def write(name, entries):
    lines = ",\n".join(f"{json.dumps(key)}: {json.dumps(value)}" for key, value in entries.items())
    Path(__file__).with_name(name).write_text(f"{{\n{lines}\n}}\n")


if __name__ == "__main__":
    assert version("lensframe") == "1.0.0", "only release 1.0 may say what is expected"
    expected = {}
    for program in (*library.PROGRAMS, *commands.PROGRAMS):
        with TemporaryDirectory() as folder, chdir(folder):
            expected[program.__name__] = plain(program())
    write("expected.json", expected)
    write("interface.json", interface())
