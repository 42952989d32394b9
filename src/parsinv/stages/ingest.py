"""Read the study's source into `observations.nc`."""

from functools import partial
from pathlib import Path

import numpy as np

from parsinv.artifacts import downloads, observations, records, updates
from parsinv.artifacts.netcdf import Provenance
from parsinv.base.checksums import checksum
from parsinv.base.progress import log
from parsinv.data.checks.codes import check_codes
from parsinv.data.checks.places import check_places
from parsinv.data.clock import describe
from parsinv.data.design.covariates import effect_names
from parsinv.data.families import check_outcomes
from parsinv.data.ghcn.alignment import announce
from parsinv.data.ghcn.renewal import update_cache
from parsinv.data.observations import Observations, list_counts
from parsinv.data.source import completed, read_source
from parsinv.model.formula.formula import pointing
from parsinv.model.likelihoods import LIKELIHOODS
from parsinv.scoring.withholding import align
from parsinv.study import Study
from parsinv.study.sources import Ghcn, Simulated


def run(study: Study, folder: Path, provenance: Provenance) -> None:
    source = {key: provenance.settings[key] for key in ("name", "data")}
    settings = study.data
    if isinstance(settings, Ghcn):
        _follow_download(settings, folder, provenance)
    with pointing(study.model.formula):
        data, files = read_source(study, partial(records.read_or_extract, folder, source))
    if isinstance(settings, Ghcn) and settings.aligns:
        if study.validation and study.validation.folds:
            observations.write(folder / observations.DATED, provenance, data, {})
        data = align(data, study.validation)
    if data.moves is not None:
        announce(data.moves, data.sites.ids)
    elif isinstance(settings, Ghcn) and settings.align_days and not settings.monthly:
        log.info(
            "  aligned days: %s stays as dated, since a morning's reading is of that day",
            settings.element,
        )
    save(study, folder, provenance, data, {file: checksum(file) for file in files})


def _follow_download(settings: Ghcn, folder: Path, provenance: Provenance) -> None:
    """Repeat the warnings of `download`, or do its work if it has not run for these data."""
    warnings = downloads.stored_warnings(folder, provenance)
    if warnings is None:
        update_cache(settings)
    for warning in warnings or []:
        log.warning("%s", warning)


def save(
    study: Study,
    folder: Path,
    provenance: Provenance,
    data: Observations,
    checksums: dict[str, str],
) -> None:
    if not isinstance(study.data, Simulated) and study.data.monthly:  # Means would hide them.
        check_codes(data, study.data)
    data = completed(data, study)
    with pointing(study.model.formula):
        formula = study.model.parsed
        effect_names(
            formula.columns if formula else study.model.covariates or [], list(data.columns)
        )
    if not isinstance(study.data, Simulated):
        check_outcomes(data, study.model.family, study.size_column)
        check_codes(data, study.data, not LIKELIHOODS[study.model.family].link.identity)
        check_places(data.sites)
    updates.end(folder, data)
    observations.write(folder, provenance, data, checksums)
    first, last = (describe(time) for time in data.times[[0, -1]])
    log.info(
        "ingest: %s values at %s sites%s",
        *(f"{count:,}" for count in (np.isfinite(data.value).sum(), len(data.sites.ids))),
        ": a purely spatial study"
        if data.spatial
        else f" and {data.times_with_values:,} times, {first} to {last}",
    )
    if counts := list_counts(data.dropped):
        log.info("  left out or merged: %s", counts)
