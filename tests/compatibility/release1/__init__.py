"""Programs written for release 1.0, and the numbers that it gave. Never adapt them to new code.

`measured.py`, `total_variation.py` and `disc.py` are the plugins of that release's manual.
`record.py` wrote `expected.json` and `interface.json`, with release 1.0 installed.
"""
