"""Fit whether a hurdle model's values are above zero, into the folder `presence`."""

import shutil
from collections.abc import Callable, Mapping
from dataclasses import replace
from pathlib import Path

import numpy as np

from parsinv.artifacts import mesh, observations
from parsinv.artifacts.netcdf import Provenance
from parsinv.base.progress import log
from parsinv.errors import InputError
from parsinv.linalg.parallel import Team
from parsinv.study import Study
from parsinv.study.presence import FOLDER, of_presence, presence_study


def run(
    study: Study,
    folder: Path,
    provenance: Provenance,
    world: Team | None = None,
    *,
    stages: Mapping[str, Callable[..., None]],
) -> None:
    team, own = world or Team(), folder / FOLDER
    if not study.model.hurdle:
        raise InputError("presence: this needs model.family delta_gamma or delta_lognormal.")

    def prepare(part: Study) -> None:
        data = observations.read(folder)
        value, label = np.sign(data.value), f"presence of {data.label}"
        observations.write(own, provenance, replace(data, value=value, label=label, units=""), {})
        shutil.copyfile(folder / mesh.NAME, own / mesh.NAME)
        stages["project"](part, own)
        stages["partition"](part, own)

    log.info("presence: fitting whether each value is above zero")
    try:
        part = presence_study(provenance.settings).with_backend(study.inference.backend)
        team.once(lambda: prepare(part))
    except InputError as error:
        raise InputError(of_presence(str(error))) from error
    stages["optimize"](part, own, team)
    stages["posterior"](part, own, team)
