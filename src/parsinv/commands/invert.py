"""`parsinv invert`: selected inversion of a matrix in a file."""

import io
import zipfile
from pathlib import Path
from typing import Any

import scipy.io
import scipy.sparse as sp

from parsinv.artifacts import netcdf
from parsinv.artifacts.netcdf import Provenance, put
from parsinv.base.arrays import Sparse
from parsinv.base.progress import log
from parsinv.data.containers import Member
from parsinv.errors import InputError
from parsinv.inference.machine import limit_threads
from parsinv.inversion import selected_inverse
from parsinv.linalg.parallel import Team


def read_matrix(path: Path) -> Sparse:
    """Matrix Market, plain or gzipped, or the `.npz` of `scipy.sparse.save_npz`."""
    file = Member.of_file(str(path))
    content = None if file.head(2) == b"PK" else file.read()
    try:
        return sp.load_npz(path) if content is None else scipy.io.mmread(io.BytesIO(content))
    except (ValueError, KeyError, OverflowError, zipfile.BadZipFile) as error:
        raise InputError(f"not Matrix Market, nor from scipy.sparse.save_npz ({error}).") from None


def run(source: Path, output: Path, team: Team, **options: Any) -> None:
    provenance = Provenance({"matrix": str(source), **options})
    netcdf.check_output(output, source)
    try:
        with limit_threads(team.neighbours):
            result = selected_inverse(read_matrix(source), comm=team.comm, **options)
    except InputError as error:
        raise InputError(f"{source}: {str(error).removeprefix(f'{source}: ')}") from None
    if team.rank == 0:
        with netcdf.create(output, provenance) as file:
            put(file, "diagonal", "unknown", result.diagonal, long_name="diagonal of the inverse")
            put(
                file,
                "diagonal_error",
                "unknown",
                result.diagonal_error,
                long_name="Monte Carlo standard error",
            )
            if result.entries is not None and result.entries_error is not None:
                entries = result.entries.tocoo()
                put(file, "row", "entry", entries.row, long_name="row", start_index=0)
                put(file, "column", "entry", entries.col, long_name="column", start_index=0)
                put(file, "value", "entry", entries.data, long_name="entry of the inverse")
                errors = result.entries_error.data
                put(file, "value_error", "entry", errors, long_name="Monte Carlo standard error")
        log.info("invert: wrote %s", output)
    team.barrier()
