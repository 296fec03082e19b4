"""HDF5: OpenSignals' layout, pandas' plain tables, and any other whose arrays are named as in MATLAB."""

import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from ecgnoise.errors import EcgNoiseError
from ecgnoise.io.contents import Contents, without_lost_end
from ecgnoise.io.formats import cut_hdf5, need
from ecgnoise.io.formats.variables import Column, from_table, from_variables
from ecgnoise.io.limits import MAX_VALUES, check_shape, check_unpacked, cut_short, nothing_left

_OPENSIGNALS_CHANNEL = re.compile(r"channel_(\d{1,4})", re.ASCII)
_LARGEST_ATTRIBUTE = 1024

Columns = list[Column]


def read_hdf5(path: Path, wanted: Sequence[str], partial: bool) -> Contents:
    with opened(path, "HDF5", partial) as (file, datasets, cut):
        tables = list(_opensignals(datasets)) or list(_pandas(datasets))
        if cut and not tables and any("/support/level_" in name for name in datasets):
            raise nothing_left(path, "OpenSignals saves the samples last, after their summaries")
        variables = {} if tables else dict(_variables(file, datasets))
    contents = (
        _from_tables(path, tables, wanted, partial)
        if tables
        else from_variables(path, variables, wanted, partial)
    )
    return without_lost_end(contents.noting(*cut)) if cut else contents


def _from_tables(
    path: Path, tables: Sequence[tuple[Columns, dict[str, np.ndarray]]], wanted: Sequence[str], partial: bool
) -> Contents:
    # OpenSignals has a table for each device.
    with_ecg = [table for table in tables if any(re.search("e[ck]g", name, re.I) for name, _ in table[0])]
    contents = from_table(path, *(with_ecg or tables)[0], wanted, partial)
    if len(with_ecg or tables) > 1:
        return contents.noting(f"It holds {len(with_ecg or tables)} devices or tables; the first was read.")
    return contents


@contextmanager
def opened(path: Path, what: str, partial: bool) -> Iterator[tuple[Any, dict[str, Any], tuple[str, ...]]]:
    """Yield an HDF5 file, its arrays by name, and a note if it was cut short.

    All arrays are first checked to be small enough, and to lie in the file.
    """
    h5py = need("h5py", path, "an HDF5 file")
    cut = cut_short(path, path.stat().st_size, cut_hdf5.stated_size(path), "bytes", partial)
    datasets: dict[str, Any] = {}

    def visit(name: str, item: Any) -> None:
        if isinstance(item, h5py.Dataset):
            if item.external or item.is_virtual:
                raise EcgNoiseError(f"{path} keeps an array in another file: save it all in one.")
            datasets[name] = item

    try:
        with h5py.File(cut_hdf5.mend(h5py, path) if cut else path, "r", locking=False) as file:
            file.visititems(visit)  # It follows no link to another file.
            check_shape(path, 1, sum(each.size or 0 for each in datasets.values()))
            check_unpacked(path, sum(each.nbytes for each in datasets.values() if each.size), 8 * MAX_VALUES)
            yield file, datasets, cut
    except (EcgNoiseError, MemoryError):
        raise
    except Exception as error:
        fault = "it is truncated" if cut or "truncated" in str(error) else "a part of it cannot be decoded"
        raise EcgNoiseError(f"{path} is not a sound {what} file ({fault}): save or copy it again.") from error


def _plain(value: Any) -> np.ndarray:
    """Return an array of numbers, or one of text if that is what the value holds."""
    array = np.asarray(value)
    if array.dtype.kind not in "SO":
        return array
    cells = [cell.decode(errors="replace") if isinstance(cell, bytes) else cell for cell in array.ravel()]
    return np.array(cells, str) if all(isinstance(cell, str) for cell in cells) else np.empty(0, bool)


def _attributes(item: Any) -> dict[str, np.ndarray]:
    found = {}
    for key in item.attrs:
        try:
            found[key] = _plain(item.attrs[key])
        except (OSError, TypeError):  # A type that NumPy lacks, and so no rate, unit or name.
            continue
    return {key: value for key, value in found.items() if value.size <= _LARGEST_ATTRIBUTE}


def _variables(file: Any, datasets: dict[str, Any]) -> Iterator[tuple[str, np.ndarray]]:
    """Yield arrays and attributes, named like the fields of a MATLAB struct."""
    owners = {"": file} | {name.rpartition("/")[0]: each.parent for name, each in datasets.items()}
    for name in list(owners):
        while name := name.rpartition("/")[0]:
            owners.setdefault(name, file[name])
    for name, item in (owners | datasets).items():
        prefix = f"{name.replace('/', '.')}." if name else ""
        yield from ((prefix + key, value) for key, value in _attributes(item).items())
    for name, dataset in datasets.items():
        if dataset.size:
            array, name = _plain(dataset[()]), name.replace("/", ".")
            fields = array.dtype.names
            yield from (
                ((f"{name}.{field}", _plain(array[field])) for field in fields) if fields else [(name, array)]
            )


def _opensignals(datasets: dict[str, Any]) -> Iterator[tuple[Columns, dict[str, np.ndarray]]]:
    """Yield each device's channels, named after their sensors, with its counter and its settings."""
    devices: dict[str, dict[int, Any]] = {}
    for name, dataset in datasets.items():
        group, _, leaf = name.rpartition("/")
        if group.endswith("/raw") and (number := _OPENSIGNALS_CHANNEL.fullmatch(leaf)):
            devices.setdefault(group, {})[int(number[1])] = dataset
    for group, numbered in devices.items():
        channels = [numbered[number] for number in sorted(numbered)]
        sensors = [
            "".join(map(str, _attributes(each).get("sensor", np.empty(0)).ravel())) for each in channels
        ]
        columns: Columns = [
            (f"{sensor} {number}" if sensor and sensors.count(sensor) > 1 else sensor, each[()].ravel())
            for sensor, number, each in zip(sensors, sorted(numbered), channels, strict=True)
        ]
        if counter := datasets.get(f"{group}/nSeq"):
            columns.insert(0, ("nSeq", counter[()].ravel()))
        yield columns, _attributes(channels[0].parent.parent)


def _pandas(datasets: dict[str, Any]) -> Iterator[tuple[Columns, dict[str, np.ndarray]]]:
    """Yield the tables of `DataFrame.to_hdf`, which keeps columns of one type together in a block."""
    for group in (name.removesuffix("/axis0") for name in datasets if name.endswith("/axis0")):
        found: dict[str, np.ndarray] = {}
        for name in (name for name in datasets if re.fullmatch(rf"{re.escape(group)}/block\d+_items", name)):
            block, titles = datasets[name.replace("_items", "_values")], _plain(datasets[name][()])
            if block.dtype.kind in "fiuS":  # Any other is a pickle.
                found |= zip(map(str, titles), map(_plain, block[()].T), strict=True)
        if found:
            titles = _plain(datasets[f"{group}/axis0"][()])
            columns: Columns = [
                ("" if each.isdecimal() else each, found.get(each)) for each in map(str, titles)
            ]
            index = datasets.get(f"{group}/axis1")
            yield [*([("", index[()])] if index and index.dtype.kind in "fiu" else []), *columns], {}
