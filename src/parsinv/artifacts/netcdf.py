"""What all artifacts share: atomic writes, provenance, the format version and CF times."""

import json
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Literal

import netCDF4
import numpy as np

from parsinv import __version__
from parsinv.artifacts.labels import LABELS
from parsinv.base.arrays import Array
from parsinv.base.atomic import atomic
from parsinv.base.hdf5 import open_netcdf
from parsinv.base.locks import blame_locks
from parsinv.data.clock import is_dated
from parsinv.errors import InputError
from parsinv.linalg.rows import Rows

# The newest format that can be read. A file carries the lowest one that holds its layout.
FORMAT_VERSION = 3

_PIECE_BYTES = 1 << 23  # Bounds what rank 0 holds of the others' steps.
_EPOCH = np.datetime64("1970-01-01", "s")
_SECONDS = {"days": 86400, "seconds": 1}

Dataset = Any


@dataclass(frozen=True)
class Provenance:
    """The settings that made an artifact, when the work on it began, and its warnings so far."""

    settings: dict[str, Any]
    began: float = field(default_factory=time.monotonic)
    warnings: list[str] | None = None


def check_output(path: Path, *inputs: Path) -> None:
    """Refuse a name that would hide the format, or that would overwrite an input."""
    if path.suffix != ".nc":
        raise InputError(f"{path}: the output is NetCDF, so its name must end in .nc.")
    refuse_input(path, *inputs)


def refuse_input(path: Path, *inputs: Path) -> None:
    """Stop before an output replaces one of the `inputs`."""
    if path.resolve() in [other.resolve() for other in inputs]:
        raise InputError(f"{path}: this is an input. Choose another name for the output.")


def _version(dataset: Dataset) -> int | None:
    """None for another program's file."""
    version = getattr(dataset, "format_version", None)
    return int(version) if isinstance(version, np.integer) else None


def _check_not_newer(path: Path, dataset: Dataset) -> None:
    if (version := _version(dataset) or 0) > FORMAT_VERSION:
        raise InputError(
            f"{path}: from a newer parsinv, in format {version}; this one reads up to format "
            f"{FORMAT_VERSION}. Upgrade parsinv, or move these results away and run again."
        )


def _open(path: Path, mode: Literal["r", "w"] = "r", shown: Path | None = None) -> Dataset:
    try:
        return open_netcdf(path) if mode == "r" else netCDF4.Dataset(path, mode)
    except OSError:
        blame_locks(path, shown or path)
        raise


def refuse_newer(*paths: Path) -> None:
    """Stop before files of a newer format are replaced. Absent and damaged files pass."""
    for path in paths:
        with suppress(OSError), _open(path) as dataset:
            _check_not_newer(path, dataset)


@contextmanager
def create(
    path: Path, provenance: Provenance, *, format_version: int = 1, **attributes: Any
) -> Iterator[Dataset]:
    """`format_version` is the lowest format that holds the layout about to be written."""
    refuse_newer(path)
    with atomic(path) as partial, _open(partial, "w", path) as dataset:
        about = {"title": f"parsinv: {path.stem}", "history": f"written by parsinv {__version__}"}
        dataset.setncatts({"Conventions": "CF-1.11", **about, **attributes})
        dataset.setncatts({"format_version": format_version, "parsinv_version": __version__})
        dataset.setncattr("settings", json.dumps(provenance.settings))
        yield dataset
        dataset.setncattr("seconds", time.monotonic() - provenance.began)
        if provenance.warnings is not None:
            dataset.setncattr("warnings", json.dumps(provenance.warnings))


def stored_warnings(path: Path) -> list[str] | None:
    """The warnings raised while the artifact was made, or None if it has no record of them."""
    with opened(path) as dataset:
        return json.loads(dataset.warnings) if "warnings" in dataset.ncattrs() else None


@contextmanager
def create_together(
    rows: Rows, path: Path, provenance: Provenance, **attributes: Any
) -> Iterator[Dataset | None]:
    """The dataset on rank 0, and None on the others."""
    with ExitStack() as stack:
        yield (
            None if rows.team.rank else stack.enter_context(create(path, provenance, **attributes))
        )
    rows.team.barrier()


@contextmanager
def opened(path: Path) -> Iterator[Dataset]:
    try:
        dataset = _open(path)
    except (FileNotFoundError, NotADirectoryError) as error:
        raise InputError(f"{path}: {error.strerror}. Run the study to make it.") from error
    except OSError as error:
        raise InputError(
            f"{path}: could not be read ({error.strerror}). Check its permissions; if it is "
            "damaged, delete it and run the study again."
        ) from error
    with dataset:
        if _version(dataset) is None:
            raise InputError(f"{path}: not written by parsinv. Run the study again.")
        _check_not_newer(path, dataset)
        dataset.set_auto_maskandscale(False)
        yield dataset


def declare(
    dataset: Dataset, name: str, sizes: dict[str, int], dtype: Any = float, **attributes: Any
) -> Any:
    """A variable with no values yet. Empty attributes are left out."""
    for dimension, size in sizes.items():
        if dimension not in dataset.dimensions:
            dataset.createDimension(dimension, size)
    gappy = np.dtype(dtype).kind == "f" and name not in sizes
    variable = dataset.createVariable(
        name, dtype, tuple(sizes), fill_value=np.nan if gappy else False
    )
    attributes = {"long_name": LABELS.get(name, "")} | attributes
    variable.setncatts({k: v for k, v in attributes.items() if not (isinstance(v, str) and not v)})
    return variable


def put(dataset: Dataset, name: str, dimensions: str, values: Any, **attributes: Any) -> None:
    """Write numbers, text or dates. `dimensions` are separated by spaces."""
    values = np.asarray(values)
    if is_dated(values):
        seconds = (values - _EPOCH) / np.timedelta64(1, "s")
        unit = "seconds" if (np.nan_to_num(seconds) % 86400).any() else "days"
        values = seconds / _SECONDS[unit]
        attributes |= {"units": f"{unit} since 1970-01-01", "calendar": "proleptic_gregorian"}
        attributes |= {"standard_name": "time", "units_metadata": "leap_seconds: none"}
    is_text = values.dtype.kind in "UO"
    values = values.astype(object if is_text else np.int8 if values.dtype == bool else values.dtype)
    sizes = dict(zip(dimensions.split(), values.shape, strict=True))
    variable = declare(dataset, name, sizes, str if is_text else values.dtype, **attributes)
    if values.size:
        variable[...] = values


def put_periods(dataset: Dataset, name: str, bounds: Array, **attributes: Any) -> None:
    """An axis of the periods' starts. As CF asks, its bounds have no attributes of their own."""
    put(dataset, f"{name}_bounds", f"{name} end", bounds)
    ends = dataset[f"{name}_bounds"]
    shared = {key: ends.getncattr(key) for key in ends.ncattrs() if key != "_FillValue"}
    for key in ends.ncattrs():
        ends.delncattr(key)
    put(dataset, name, name, np.asarray(ends[:, 0]), bounds=ends.name, **shared | attributes)


def write_dataset(path: Path, provenance: Provenance, dataset: Any) -> None:
    """Write an xarray Dataset as an artifact."""
    with create(path, provenance, **dataset.attrs) as file:
        for name, variable in dataset.variables.items():
            labels = [
                c
                for c in dataset[name].coords
                if c not in dataset.dims and name in dataset.data_vars
            ]
            put(
                file,
                name,
                " ".join(variable.dims),
                variable.values,
                coordinates=" ".join(labels),
                **variable.attrs,
            )


def get(dataset: Dataset, name: str) -> Array:
    values, variable = np.asarray(dataset[name][...]), dataset[name]
    if getattr(parent := dataset.variables.get(name.removesuffix("_bounds")), "bounds", "") == name:
        variable = parent
    if " since 1970" in getattr(variable, "units", "") and hasattr(variable, "calendar"):
        seconds = np.round(values * _SECONDS[variable.units.split()[0]])
        return _EPOCH + seconds.astype("timedelta64[s]")
    return values.astype(str) if variable.dtype is str else values


def put_rows(
    rows: Rows,
    dataset: Dataset | None,
    name: str,
    dimensions: str,
    values: Array,
    dtype: Any = None,
    **attributes: Any,
) -> None:
    """Write a (…, time, x) array of which each rank holds its steps. Rank 0 takes it in pieces."""
    team, shape = rows.team, (*values.shape[:-2], rows.total, values.shape[-1])
    size = max(1, _PIECE_BYTES // values[..., 0, :].nbytes)
    if dataset is None:
        for first in range(0, values.shape[-2], size):
            team.send(values[..., first : first + size, :], 0)
        return
    sizes = dict(zip(dimensions.split(), shape, strict=True))
    variable = declare(dataset, name, sizes, dtype or values.dtype, **attributes)
    variable[..., rows.own, :] = values
    for rank in range(1, team.size):
        for first in range(rows.bounds[rank], rows.bounds[rank + 1], size):
            piece = team.receive(rank)
            variable[..., first : first + piece.shape[-2], :] = piece
