"""Saving the stages' dataclasses as JSON or as .npz archives. Nothing is pickled, and equal values give equal bytes."""

import json
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import fields, is_dataclass
from hashlib import sha256
from pathlib import Path
from typing import Any
from zipfile import ZipFile, ZipInfo

import numpy as np

from gaussmi.core.arrays import Floats
from gaussmi.core.atomic import replacing, write_text
from gaussmi.pipeline.record_names import stored_name, stored_record

ArrayWriter = Callable[[str, Floats], Any]
ONLY = "data"  # the record of an archive that has just one


def _stored_fields(record: Any) -> list[str]:
    """Return a dataclass's fields. One that is stored in great numbers may leave out those at their defaults."""
    if getattr(record, "omits_defaults", False):
        return [field.name for field in fields(record) if getattr(record, field.name) != field.default]
    return [field.name for field in fields(record)]


def _plain(value: Any, place: str, array: ArrayWriter) -> Any:
    if is_dataclass(value) and not isinstance(value, type):
        parts = {name: _plain(getattr(value, name), f"{place}/{name}", array) for name in _stored_fields(value)}
        return {"$type": stored_name(type(value)), **parts}
    if isinstance(value, np.ndarray):
        return {"$array": array(place, value), "dtype": value.dtype.str, "shape": list(value.shape)}
    if isinstance(value, Mapping):
        return {key: _plain(item, f"{place}/{key}", array) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item, f"{place}/{k}", array) for k, item in enumerate(value)]
    if isinstance(value, float) and not np.isfinite(value):
        return {"$float": str(value)}
    return value.item() if isinstance(value, np.generic) else value


def _rich(value: Any, array: Callable[[Any], Any]) -> Any:
    if isinstance(value, list):
        return tuple(_rich(item, array) for item in value)
    if not isinstance(value, dict):
        return value
    if "$float" in value:
        return float(value["$float"])
    if "$array" in value:
        return np.ascontiguousarray(array(value["$array"]), dtype=value["dtype"]).reshape(value["shape"])
    parts = {key: _rich(item, array) for key, item in value.items() if key != "$type"}
    return stored_record(value["$type"], parts) if "$type" in value else parts


def _listed(place: str, array: Floats) -> Any:
    """Return an array as nested lists. JSON has no NaN, so that is null; infinities are text."""
    if array.dtype.kind != "f":
        return array.tolist()
    cells = array.astype(object)
    cells[np.isnan(array)], cells[array == np.inf], cells[array == -np.inf] = None, "inf", "-inf"
    return cells.tolist()


def _compact(array: Floats) -> Floats:
    """Store level codes, with their NaNs, in a quarter of the space."""
    if array.dtype == np.float64 and array.size > 1000 and np.fmax.reduce(np.abs(array), axis=None) < 1000:
        half = array.astype(np.float16)
        if np.array_equal(half, array, equal_nan=True):
            return np.ascontiguousarray(half)
    return np.ascontiguousarray(array)


def save_records(path: str | Path, records: Iterable[tuple[str, Any]]) -> None:
    """Write named values into one archive as they arrive: `name.json`, and `name/....npy` for its arrays."""
    with replacing(path) as temporary, ZipFile(temporary, "w") as archive:

        def write(place: str, array: Floats) -> str:
            with archive.open(ZipInfo(f"{place}.npy"), "w", force_zip64=True) as member:
                np.lib.format.write_array(member, _compact(array), allow_pickle=False)
            return place

        for name, value in records:
            archive.writestr(ZipInfo(f"{name}.json"), json.dumps(_plain(value, name, write)))


def load_records(path: str | Path) -> Iterator[tuple[str, Any]]:
    """Yield an archive's named values one at a time."""
    with ZipFile(path) as archive:

        def read(place: str) -> Floats:
            with archive.open(f"{place}.npy") as member:
                return np.lib.format.read_array(member, allow_pickle=False)

        for name in archive.namelist():
            if name.endswith(".json"):
                yield name.removesuffix(".json"), _rich(json.loads(archive.read(name)), read)


def save(path: str | Path, value: Any) -> None:
    """Write one value, in the form that the path's extension names."""
    if Path(path).suffix == ".npz":
        save_records(path, [(ONLY, value)])
    else:
        write_text(path, json.dumps(_plain(value, "", _listed), indent=1, ensure_ascii=False, allow_nan=False) + "\n")


def load(path: str | Path) -> Any:
    if Path(path).suffix == ".npz":
        return dict(load_records(path))[ONLY]
    return _rich(json.loads(Path(path).read_bytes()), lambda cells: np.array(cells, dtype=object))


def save_imputations(path: str | Path, numbered: Iterable[tuple[int, Any]]) -> None:
    """Write a block, in which imputation k is the record `imp_k`."""
    save_records(path, ((f"imp_{number}", value) for number, value in numbered))


def load_imputations(*paths: str | Path) -> Iterator[tuple[int, Any]]:
    for path in paths:
        for name, value in load_records(path):
            yield int(name.removeprefix("imp_")), value


def digest(*values: Any) -> str:
    """Return a digest of the values' content."""
    text = json.dumps(_plain(values, "", lambda _, array: sha256(np.ascontiguousarray(array).tobytes()).hexdigest()))
    return sha256(text.encode()).hexdigest()
