import pytest

from lensframe.inputs.catalogs.building import build_catalog
from lensframe.inputs.options import CatalogOptions
from lensframe.inputs.tables.reading import read_table


@pytest.fixture
def write(tmp_path):
    def write(content, name="table.txt"):
        path = tmp_path / name
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    return write


@pytest.fixture
def load():
    def load(source, required=("e1", "e2"), optional=("weight", "z"), **given):
        frame, center = given.pop("frame", None), given.pop("center", None)
        options = CatalogOptions.parse(given)
        raw = read_table(source, options)
        return build_catalog(raw, options, required, optional, frame, center)

    return load
