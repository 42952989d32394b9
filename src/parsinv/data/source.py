"""From a study's `data` section to observations, whatever the source."""

import numpy as np

from parsinv.data.exclusion import without_excluded
from parsinv.data.ghcn.reading import YearReader, read_ghcn
from parsinv.data.observations import Observations
from parsinv.data.paths import expand
from parsinv.study import Study
from parsinv.study.sources import Ghcn, Simulated


def read_source(study: Study, read_year: YearReader) -> tuple[Observations, list[str]]:
    """The observations, and the files that they came from."""
    settings = study.data
    if isinstance(settings, Simulated):
        return _simulate(study, settings), []
    if isinstance(settings, Ghcn):
        return read_ghcn(settings, study.uses("elevation"), read_year)
    from parsinv.data.tables.table import read_tables

    stations = expand([settings.stations], "data.stations") if settings.stations else []
    data = read_tables(settings, study.ingested, study.model.family)
    return data, expand(settings.files, "data.files") + stations


def completed(data: Observations, study: Study) -> Observations:
    """The source's values as they are fitted: without those excluded, and with the rasters'."""
    if isinstance(settings := study.data, Simulated):
        return data
    if settings.monthly:
        from parsinv.data.monthly import monthly_means

        data = monthly_means(data, settings.monthly)
    data = without_excluded(data, settings)
    if settings.rasters or study.crs:
        from parsinv.data.gridded import with_rasters

        data = with_rasters(data, study)
    return data


def _simulate(study: Study, settings: Simulated) -> Observations:
    from parsinv.data import simulation
    from parsinv.data.geography.domain import build_domain

    rng = np.random.default_rng(settings.seed)
    sites = simulation.place_sites(settings, rng)
    if settings.truth is None:
        return simulation.paper_example(settings, sites, rng)
    return simulation.model_draw(
        settings, sites, study.model.type, build_domain(study, sites).mesh, rng
    )
