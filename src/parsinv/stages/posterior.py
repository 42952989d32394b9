"""Compute the posterior mean and sd at the estimated hyperparameters, for `posterior.nc`."""

import shutil
from pathlib import Path

from parsinv.artifacts import handover, hyperparameters, observations, posterior
from parsinv.artifacts.netcdf import Provenance
from parsinv.assembly import prepare
from parsinv.inference.posterior import mixture, posterior_at
from parsinv.linalg.parallel import Team
from parsinv.results.checks.announcements import announce_posterior
from parsinv.study import Study


def run(study: Study, folder: Path, provenance: Provenance, world: Team | None = None) -> None:
    found, integrate = hyperparameters.read(folder), study.inference.hyperparameters == "integrate"
    mode = found.mode
    with prepare(study, folder, world or Team(), provenance) as setup:
        if setup is None:
            return
        team, method, effects = setup.team, setup.method, setup.projected.effects.names
        rows, data = setup.source.rows(team), observations.describe(folder)
        kept = handover.read(folder, rows, setup.fingerprint(mode.theta.tolist()))
        kept = kept if all(team.collect(kept is not None)) else None

        source, schedule = found.weigh(setup.source), dict[str, int]()
        if found.mixing and method.plan.mixture:
            result, how = (
                mixture(source, team, method.plan.mixture, mode.theta, found.mixing),
                "mixture",
            )
        else:
            known = (kept.inverse, kept.start) if kept else (None, None)
            covariance, how = (mode.covariance, "linear") if integrate else (None, "")
            result, schedule = posterior_at(source, team, method, mode.theta, *known, covariance)

        posterior.write(
            folder,
            provenance,
            rows,
            result,
            setup.domain,
            data.clock.from_model(setup.source.time_mesh.knots),
            effects,
            data.units if setup.source.model.likelihood.link.identity else "",
            how,
            method=study.inference.method,
            plan=str(method.plan),
            converged=int(mode.converged),
            ranks=team.size,
            worst_relative_error=result.worst_error,
            **(kept.plan if kept and kept.inverse and schedule else schedule),
        )
        if kept:
            checkpoint = (folder / handover.NAME).parent
            team.once(lambda: shutil.rmtree(checkpoint, ignore_errors=True))
        announce_posterior(result, effects[: setup.projected.effects.fixed], method.accuracy)
