"""Finds the results that were made with other settings than the study's.

Snakemake compares settings only for files that it made itself in this directory.
"""

import json
from contextlib import suppress
from typing import Any

from parsinv.artifacts import downloads
from parsinv.artifacts.netcdf import opened
from parsinv.errors import InputError
from parsinv.study import Study
from parsinv.workflow.stage import Stage
from parsinv.workflow.table import STAGES


def outdated(study: Study) -> list[str]:
    """The paths of such artifacts. `ingest` checks the extracted years itself."""
    found = []
    for stage in STAGES.values():
        if stage.yearly or not stage.asked(study):
            continue
        for path in (study.folder / name for name in stage.makes(study) if name.endswith(".nc")):
            with suppress(InputError), opened(path) as artifact:
                if _essence(json.loads(artifact.settings)) != _essence(stage.settings(study)):
                    found.append(str(path))
                    if _other_downloads(study, stage, json.loads(artifact.settings)):
                        found.append(str(study.folder / downloads.NAME))
    return found


def _other_downloads(study: Study, stage: Stage, stored: dict[str, Any]) -> bool:
    """Other data, such as a later end, may need newer copies in the cache."""
    return downloads.NAME in stage.needs(study) and stored["data"] != stage.settings(study)["data"]


def _essence(settings: dict[str, Any]) -> dict[str, Any]:
    """Without what changes no result: the name, and the back end, which a rule may add."""
    inference = settings.get("inference", {}) | {"backend": None}
    return {key: value for key, value in settings.items() if value} | {
        "name": None,
        "inference": inference,
    }
