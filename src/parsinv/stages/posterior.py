"""Compute the posterior mean and sd at the estimated hyperparameters, for `posterior.nc`."""

import shutil
from pathlib import Path

import numpy as np

from parsinv.artifacts import hyperparameters, observations, posterior
from parsinv.artifacts.netcdf import Provenance
from parsinv.artifacts.setup import prepare
from parsinv.base.progress import log
from parsinv.inference.engine import Engine
from parsinv.inference.marginals import marginals
from parsinv.linalg.parallel import Team
from parsinv.linalg.selected.refinement import STANDARD_ERRORS
from parsinv.linalg.selected.tally import relative_error
from parsinv.study import Study


def run(study: Study, folder: Path, provenance: Provenance, world: Team | None = None) -> None:
    mode = hyperparameters.read(folder).mode
    with prepare(study, folder, world or Team(), provenance) as setup:
        if setup is None:
            return
        team, method = setup.team, setup.method
        engine = Engine(setup.source.load(team), method)
        rows, data = engine.problem.rows, observations.describe(folder)
        kept = posterior.kept_inverse(folder, rows, setup.fingerprint(mode.theta.tolist()))
        kept = kept if all(team.collect(kept is not None)) else None
        result = marginals(engine, setup.source.regression, mode.theta, kept and kept[0])

        worst = max(
            team.collect(
                float(
                    relative_error(result.inverse.variance, result.inverse.error)[
                        :, method.focus
                    ].max()
                )
            )
        )
        plan = {} if method.exact else kept[1] if kept else engine.plan.summary()
        posterior.write(
            folder,
            provenance,
            rows,
            result,
            data.clock.from_model(setup.source.time_mesh.knots),
            setup.projected.effects.names,
            data.units,
            method=study.inference.method,
            converged=int(mode.converged),
            ranks=team.size,
            worst_relative_error=worst,
            **plan,
        )
        if kept:
            team.once(
                lambda: shutil.rmtree((folder / posterior.INVERSE).parent, ignore_errors=True)
            )
        log.info(
            "posterior: the Monte Carlo error of an sd near the sites is at most %.2g%%",
            max(100 * worst, 0.001),
        )
        if STANDARD_ERRORS * worst > method.accuracy:
            log.warning(
                "that misses inference.accuracy. Raise inference.overlap, space_overlap or samples."
            )
        sds = np.sqrt(np.diag(result.effect_covariance))
        for name, mean, sd in zip(
            setup.projected.effects.names, result.effect_mean, sds, strict=True
        ):
            log.info("  %-11s %.4g (sd %.2g)", name, mean, sd)
