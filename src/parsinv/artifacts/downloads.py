"""`downloads.sha256`, and beside it the settings and warnings of the stage that wrote it."""

import json
from pathlib import Path

from parsinv.artifacts.netcdf import Provenance
from parsinv.base.atomic import atomic

NAME = "downloads.sha256"
_RECORD = "downloads.json"


def write(folder: Path, provenance: Provenance, checksums: dict[Path, str]) -> None:
    with atomic(folder / _RECORD) as partial:
        record = {"data": provenance.settings["data"], "warnings": provenance.warnings or []}
        partial.write_text(json.dumps(record))
    with atomic(folder / NAME) as partial:
        partial.write_text("".join(f"{digest}  {path}\n" for path, digest in checksums.items()))


def stored_warnings(folder: Path, provenance: Provenance) -> list[str] | None:
    """None unless the files were downloaded for these same data."""
    try:
        record = json.loads((folder / _RECORD).read_text())
    except (OSError, ValueError):
        return None
    return record["warnings"] if record["data"] == provenance.settings["data"] else None
