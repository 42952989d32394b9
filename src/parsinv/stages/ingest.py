"""Read the study's source into `observations.nc`."""

from pathlib import Path

import numpy as np

from parsinv.artifacts import observations
from parsinv.artifacts.netcdf import Provenance
from parsinv.base.progress import Progress, log
from parsinv.data.clock import describe
from parsinv.data.covariates import effect_names
from parsinv.data.ghcn import download
from parsinv.data.observations import Observations
from parsinv.data.paths import expand
from parsinv.study import Study
from parsinv.study.sources import Ghcn, Simulated


def run(study: Study, folder: Path, provenance: Provenance) -> None:
    settings = study.data
    if isinstance(settings, Simulated):
        data, files = _simulate(study, settings), list[str]()
    elif isinstance(settings, Ghcn):
        data, files = _read_ghcn(study, settings, folder, provenance)
    else:
        from parsinv.data.tables.table import read_tables

        data, files = read_tables(settings, study.covariates), expand(settings.files, "data.files")
    save(study, folder, provenance, data, {file: download.checksum(file) for file in files})


def save(
    study: Study,
    folder: Path,
    provenance: Provenance,
    data: Observations,
    checksums: dict[str, str],
) -> None:
    effect_names(study.covariates, list(data.columns))
    observations.write(folder, provenance, data, checksums)
    log.info(
        "ingest: %s values at %s sites and %s times, %s to %s",
        *(f"{count:,}" for count in (np.isfinite(data.value).sum(), *data.value.shape[::-1])),
        *(describe(time) for time in data.times[[0, -1]]),
    )
    if reasons := [
        f"{count:,} {reason.replace('_', ' ')}" for reason, count in data.dropped.items() if count
    ]:
        log.info("  left out or merged: %s", ", ".join(reasons))


def _simulate(study: Study, settings: Simulated) -> Observations:
    from parsinv.data import simulation
    from parsinv.stages.mesh import build_domain

    rng = np.random.default_rng(settings.seed)
    sites = simulation.place_sites(settings, rng)
    if settings.truth is None:
        return simulation.paper_example(settings, sites, rng)
    return simulation.model_draw(
        settings, sites, study.model.type, build_domain(study, sites).mesh, rng
    )


def _read_ghcn(
    study: Study, settings: Ghcn, folder: Path, provenance: Provenance
) -> tuple[Observations, list[str]]:
    from parsinv.artifacts import records
    from parsinv.data.ghcn import forms, inputs, selection, stations
    from parsinv.data.ghcn.records import join
    from parsinv.stages import extract

    needed = inputs.downloads(settings)
    cached = {name: str(download.fetch(name, settings.download, needed)) for name in needed}
    files = expand(settings.files, "data.files") if settings.files else []
    lists = [cached[download.STATION_LIST]] if download.STATION_LIST in cached else []
    lists = expand([settings.stations], "data.stations") if settings.stations else lists
    listed = {
        i: s for path in lists for i, s in stations.read_stations(path, settings.encoding).items()
    }

    parts, progress = [], Progress("reading files", len(files))
    for file in files:
        if file not in lists:
            parts.append(forms.read_file(file, settings))
        progress.advance()
    source = {key: provenance.settings[key] for key in ("name", "data")}
    for year in settings.years_to_download:
        if not records.is_current(folder, year, source, cached[download.year_file(year)]):
            extract.run(study, folder, Provenance(source), [year])
        parts.append(records.read(folder, year))
    rows = join(parts)
    del parts
    data = selection.select(rows, listed, settings, "elevation" in study.covariates)
    return data, [*files, *lists, *cached.values()]
