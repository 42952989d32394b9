"""Take a study's rows from downloaded years of GHCN."""

from collections.abc import Sequence
from pathlib import Path

from parsinv.artifacts import records
from parsinv.artifacts.netcdf import Provenance
from parsinv.data.ghcn.download import fetch, year_file
from parsinv.data.ghcn.inputs import downloads
from parsinv.study import Study
from parsinv.study.sources import Ghcn


def run(study: Study, folder: Path, provenance: Provenance, years: Sequence[int] = ()) -> None:
    """All the study's years, unless some are given."""
    settings = study.data
    if isinstance(settings, Ghcn):
        for year in years or settings.years_to_download:
            path = fetch(year_file(year), settings.download, downloads(settings))
            records.extract(folder, provenance.settings, settings, year, str(path))
