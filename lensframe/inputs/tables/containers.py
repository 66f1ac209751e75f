"""Tables in formats that describe themselves, and in memory: all through astropy."""

import io
import re
import warnings
from collections import Counter
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from lensframe.errors import InputError
from lensframe.inputs.limits import require_memory, require_room, require_rows
from lensframe.inputs.tables.raw import Column, RawTable

_LONGEST_VECTOR = 32
_BOOKKEEPING = ("LDAC_IMHEAD", "FIELDS")


@contextmanager
def reading(name: object, kind: str) -> Iterator[None]:
    """Turn whatever a library raises about a damaged file into an `InputError`."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # remarks on cards and units that do not matter here
            warnings.filterwarnings("error", ".*truncated")
            yield
    except (InputError, MemoryError):
        raise
    except ImportError as error:
        raise InputError(
            f"{name} is {kind}, which needs a package that is absent ({error}). "
            "Run: pip install pyarrow h5py"
        ) from error
    except Exception as error:
        raise InputError(f"Cannot read {name} as {kind}: {error}") from error


def choose(
    parts: Mapping[int, str],
    hdu: int | str | None,
    name: object,
    kind: str,
    option: str = "the option hdu",
) -> int:
    """The number of the part that `hdu` names, or of the only one. `option` is how to name one."""
    if not parts:
        raise InputError(f"{name} holds no {kind}. Check that it is the right file.")
    wanted = str(hdu).strip("/").lower()
    matches = [i for i, label in parts.items() if hdu in (None, i) or label.lower() == wanted]
    if len(matches) == 1:
        return matches[0]
    listed = ", ".join(f"{index} ({label or 'unnamed'})" for index, label in parts.items())
    fault = f"more than one {kind}" if matches else f"no {kind} '{hdu}'"
    raise InputError(f"{name} holds {fault}. Choose with {option}: {listed}.")


def _stacked(cells: Any) -> Any:
    """Cells that each hold a list of numbers, as one array. An empty cell gives a row of NaN."""
    lists = np.ma.getdata(cells)
    first = next((cell for cell in lists if cell is not None), None)
    if not isinstance(first, list | tuple | np.ndarray):
        return cells
    with suppress(TypeError, ValueError):
        lengths = np.array([0 if cell is None else len(cell) for cell in lists])
        if len(set(lengths.tolist()) - {0}) == 1:
            stacked = np.full((len(lists), lengths.max()), np.nan)
            stacked[lengths > 0] = lists[lengths > 0].tolist()
            return stacked
    return cells


def _columns(name: str, cells: Any, unit: object) -> list[Column]:
    """A short vector column becomes name[0], name[1], …"""
    unit = "" if unit is None else str(unit)
    if cells.dtype == object and cells.ndim == 1:
        cells = _stacked(cells)
    if cells.ndim == 2 and cells.shape[1] == 1:
        cells = cells[:, 0]
    if cells.ndim == 2 and cells.shape[1] <= _LONGEST_VECTOR:
        return [Column(f"{name}[{i}]", cells[:, i], unit) for i in range(cells.shape[1])]
    return [Column(name, cells, unit)]


def _assemble(name: str, columns: list[Column], has_header: bool = True) -> RawTable:
    """astropy saves the masked cells of column c in a second column, c.mask."""
    masks = {c.name: c.cells for c in columns if c.cells.dtype == bool}
    for index, column in enumerate(columns):
        if (
            mask := masks.get(re.sub(r"(\[\d+\])?$", r".mask\1", column.name, count=1))
        ) is not None:
            columns[index] = replace(column, cells=np.ma.array(column.cells, mask=mask))
    return RawTable(name, tuple(columns), has_header)


def from_memory(source: Any, name: str = "the table") -> RawTable:
    """Anything that astropy's `Table` takes, or a pandas DataFrame."""
    from astropy.coordinates import SkyCoord
    from astropy.table import Table

    with reading(name, "a table"):
        if type(source).__name__ == "DataFrame":
            source = {str(key): source[key].to_numpy() for key in source.columns}
        table = source
        if type(source) is not Table:
            table = Table(dict(source) if isinstance(source, Mapping) else source, copy=False)
        columns = []
        for key, column in table.columns.items():
            if isinstance(column, SkyCoord):
                sky = column if column.frame.name == "icrs" else column.icrs
                columns += [Column("ra", sky.ra.deg, "deg"), Column("dec", sky.dec.deg, "deg")]
                continue
            cells, mask = np.asarray(column), getattr(column, "mask", False)
            cells = np.ma.array(cells, mask=np.asarray(mask)) if np.any(mask) else cells
            columns += _columns(key.strip(), cells, getattr(column, "unit", None))
    require_rows(len(table), name)
    named = table.colnames != [f"col{index}" for index in range(len(table.colnames))]
    if not named:  # astropy counts from 0, and --columns from 1
        columns = [Column(f"col{i + 1}", c.cells, c.unit) for i, c in enumerate(columns)]
    return _assemble(name, columns, named)


def read_fits(path: Path, hdu: int | str | None) -> RawTable:
    """A binary or ASCII table, skipping LDAC's bookkeeping."""
    from astropy.io import fits

    require_room(path, 2, "Unpack it first.", mapped=True)
    with reading(path, "FITS"), fits.open(path, character_as_bytes=True) as hdus:
        tables = {
            index: part.name
            for index, part in enumerate(hdus)
            if isinstance(part, fits.BinTableHDU | fits.TableHDU)
            and (hdu is not None or part.name not in _BOOKKEEPING)
        }
        table = hdus[choose(tables, hdu, path, "table", "--hdu")]
        require_rows(table.header["NAXIS2"], path.name)
        columns = []
        # Plain numeric columns stay mapped to the file, so those without a role cost nothing.
        for index, spec in enumerate(table.columns):
            cells = np.asarray(table.data.field(index))
            if isinstance(spec.null, int):
                null = spec.null * (spec.bscale or 1) + (spec.bzero or 0)
                cells = np.ma.masked_equal(cells, null, copy=False)
            elif isinstance(table, fits.TableHDU):
                # astropy reads the null and blank cells of an ASCII table as 0.
                text = np.strings.strip(np.asarray(table.data).view(np.ndarray)[spec.name])
                cells = np.ma.array(cells, mask=np.isin(text, [b"", str(spec.null).encode()]))
            columns += _columns(spec.name, cells, spec.unit)
    return _assemble(path.name, columns)


def read_hdf5(path: Path, hdu: int | str | None) -> RawTable:
    """A compound dataset, or the datasets of a group that have the commonest length."""
    with reading(path, "HDF5"):
        import h5py
        from astropy.table import Table

        def vectors(group: Any) -> dict[str, Any]:
            datasets = {k: v for k, v in group.items() if isinstance(v, h5py.Dataset) and v.ndim}
            plain = {k: v for k, v in datasets.items() if not (v.dtype.names or "__table_" in k)}
            lengths = Counter(map(len, plain.values()))
            rows = max(lengths, key=lambda length: (lengths[length], length), default=0)
            return {k: v for k, v in plain.items() if len(v) == rows}

        with h5py.File(path, "r") as file:
            paths = ["/"]
            file.visit(paths.append)
            tables = [
                key
                for key in paths
                if (
                    file[key].dtype.names
                    if isinstance(file[key], h5py.Dataset)
                    else len(vectors(file[key])) > 1
                )
            ]
            parts = dict(enumerate(key.strip("/") for key in tables))
            node = file[tables[choose(parts, hdu, path, "table", "--hdu")]]
            datasets = {"": node} if isinstance(node, h5py.Dataset) else vectors(node)
            require_rows(max(map(len, datasets.values())), path.name)
            needed = sum(dataset.nbytes for dataset in datasets.values())
            require_memory(needed, f"Reading {path}", "Save it with fewer columns.")
            if isinstance(node, h5py.Dataset):
                return from_memory(Table.read(file, path=node.name, format="hdf5"), path.name)
            columns = []
            for key, dataset in datasets.items():
                unit = dataset.attrs.get("unit", dataset.attrs.get("units"))
                cells = _cells_or_placeholder(partial(dataset.__getitem__, ()), len(dataset))
                columns += _columns(key, cells, unit.decode() if isinstance(unit, bytes) else unit)
            return _assemble(path.name, columns)


def _cells_or_placeholder(read: Callable[[], Any], rows: int) -> Any:
    """A column that cannot be read matters only if a role asks for it, and is refused then."""
    try:
        return read()
    except MemoryError:
        raise
    except Exception:
        return np.empty((rows, 0, 0))


def _arrow_cells(column: Any) -> Any:
    from pyarrow import types

    if column.null_count and (types.is_integer(column.type) or types.is_boolean(column.type)):
        # As floats, flags would lose bits.
        filled = column.fill_null(False if types.is_boolean(column.type) else 0)
        return np.ma.array(filled.to_numpy(), mask=column.is_null().to_numpy())
    if types.is_dictionary(column.type):
        column = column.cast(column.type.value_type)
    return column.to_numpy()


def read_parquet(path: Path, hdu: int | str | None) -> RawTable:
    """The file's one table, with the units that astropy or the fields' metadata give."""
    with reading(path, "Parquet"):
        from astropy.table.meta import get_header_from_yaml
        from pyarrow import parquet

        file = parquet.ParquetFile(path)
        require_rows(file.metadata.num_rows, path.name)
        needed = 16 * file.metadata.num_rows * file.metadata.num_columns
        require_memory(needed, f"Reading {path}", "Save it with fewer columns.")
        # astropy's reader needs pandas. Only the units that its writer leaves are wanted from it.
        header = (file.schema_arrow.metadata or {}).get(b"table_meta_yaml", b"").decode()
        described = get_header_from_yaml(header.splitlines())["datatype"] if header else []
        units = {entry["name"]: entry.get("unit") for entry in described}
        table = file.read()
        columns = []
        for field, column in zip(table.schema, table.columns, strict=True):
            unit = units.get(field.name) or (field.metadata or {}).get(b"unit", b"").decode()
            cells = _cells_or_placeholder(partial(_arrow_cells, column), len(column))
            columns += _columns(field.name, cells, unit)
        return _assemble(path.name, columns)


def parse_votable(text: str, name: str, hdu: int | str | None) -> RawTable:
    """A VOTable whose rows are inside it."""
    from astropy.io import votable

    if re.search(r"<STREAM[^>]*href", text):
        raise InputError(f"{name} points to data elsewhere. Save it with the rows inside.")
    # The text is decoded already, so its declaration no longer holds.
    content = re.sub(r"^\s*(<\?xml.*?\?>)?", '<?xml version="1.0"?>', text, count=1).encode()
    with reading(name, "a VOTable"):
        tables = list(votable.parse(io.BytesIO(content)).iter_tables())
        parts = {index: table.name or "" for index, table in enumerate(tables)}
        chosen = tables[choose(parts, hdu, name, "table", "--hdu")]
        return from_memory(chosen.to_table(use_names_over_ids=True), name)


def parse_ascii(lines: list[str], name: str, dialect: str) -> RawTable:
    """ECSV, IPAC or CDS."""
    from astropy.io import ascii

    with reading(name, dialect.upper()):
        return from_memory(ascii.read(lines, format=dialect, guess=False), name)


BINARY_READERS: dict[bytes, Callable[[Path, int | str | None], RawTable]] = {
    b"SIMPLE  =": read_fits,
    b"\x89HDF": read_hdf5,
    b"PAR1": read_parquet,
}
