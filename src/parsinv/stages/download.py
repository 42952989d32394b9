"""Fetch a study's GHCN files into the shared cache, and record their checksums."""

from pathlib import Path

from parsinv.artifacts.netcdf import Provenance
from parsinv.base.atomic import atomic
from parsinv.data.ghcn.download import checksum, fetch
from parsinv.data.ghcn.inputs import downloads
from parsinv.study import Study
from parsinv.study.sources import Ghcn


def run(study: Study, folder: Path, provenance: Provenance) -> None:
    if isinstance(study.data, Ghcn):
        needed = downloads(study.data)
        paths = [fetch(name, study.data.download, needed) for name in needed]
        with atomic(folder / "downloads.sha256") as partial:
            partial.write_text("".join(f"{checksum(path)}  {path}\n" for path in paths))
