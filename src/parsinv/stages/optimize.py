"""Find the mode of the hyperparameters, for `hyperparameters.nc`."""

from pathlib import Path

import numpy as np

from parsinv.artifacts import hyperparameters, observations, posterior
from parsinv.artifacts.checkpoint import Journal
from parsinv.artifacts.hyperparameters import Hyperparameters
from parsinv.artifacts.netcdf import Provenance
from parsinv.artifacts.setup import Setup, prepare
from parsinv.base.arrays import Array
from parsinv.base.progress import log
from parsinv.inference.engine import Engine
from parsinv.inference.objective import Objective
from parsinv.inference.optimiser import Mode, Strategy, find_mode, starting_values
from parsinv.inference.window import first_window
from parsinv.linalg.parallel import Team
from parsinv.model.priors import PARAMETERS, to_theta
from parsinv.study import Study
from parsinv.study.sources import Parameters

_COSTLY_NODES = 400
"""From here on, an inversion costs more than twenty solves."""


def run(study: Study, folder: Path, provenance: Provenance, world: Team | None = None) -> None:
    with prepare(study, folder, world or Team(), provenance) as setup:
        if setup is None:
            return
        team, source, algorithm = setup.team, setup.source, study.optimizer.algorithm
        fixed, given = _as_theta(study.model.fixed), _as_theta(study.optimizer.start)
        free = np.isnan(fixed)
        start = np.where(free, np.where(np.isnan(given), starting_values(source), given), fixed)
        window = first_window(source, team.size) if setup.method.spectral else None

        def load(on_window: bool) -> Objective:
            problem = (window if on_window and window else source).load(team)
            return Objective(
                Engine(problem, setup.method), sampled_prior=algorithm != "quasi_newton"
            )

        journal = Journal(folder, setup.fingerprint(provenance.settings), team, load)
        mode = Mode(start, np.zeros((4, 4)), True, 0.0, 0.0, "none")
        if free.any():
            mode = _search(study, setup, journal, start, free, window is not None)

        data = observations.describe(folder)
        units = [setup.domain.frame.unit, data.clock.unit, data.units, data.units]
        fit = Hyperparameters(mode, free, source.priors, units, journal.steps)
        team.once(lambda: hyperparameters.write(folder, provenance, fit))
        journal.remove()
        objective = journal.objective
        if (
            objective
            and objective.last_inverse
            and np.array_equal(objective.last_inverse[0], mode.theta)
        ):
            fingerprint, plan = (
                setup.fingerprint(mode.theta.tolist()),
                objective.engine.plan.summary(),
            )
            posterior.keep_inverse(
                folder, objective.problem.rows, objective.last_inverse[1], fingerprint, plan
            )
        _announce(fit)


def _as_theta(values: Parameters) -> Array:
    return to_theta(np.array([value for _, value in values], float))


def _search(
    study: Study, setup: Setup, journal: Journal, start: Array, free: Array, window: bool
) -> Mode:
    settings, method = study.optimizer, setup.method
    if settings.algorithm != "quasi_newton":
        from parsinv.inference.printed import ascend

        return ascend(journal, start, free, settings)
    tolerance = settings.tolerance or (1e-3 if method.exact else 0.1)
    costly = len(setup.source.mesh.nodes) >= _COSTLY_NODES
    strategy = Strategy(window, method.spectral, costly, method.exact)
    return find_mode(journal, start, free, tolerance, settings.max_steps, strategy)


def _announce(fit: Hyperparameters) -> None:
    if fit.mode.converged:
        log.info(
            "optimize: %s",
            f"converged after {len(fit.steps)} evaluations" if fit.steps else "all fixed",
        )
    else:
        log.warning(
            "the fit did NOT converge: the step left is %.2g posterior sd. Raise "
            "optimizer.max_steps, set optimizer.start, or fix a parameter in model.fixed.",
            fit.mode.decrement,
        )
    for i, name in enumerate(PARAMETERS):
        detail = (
            "95% interval {:.4g} to {:.4g}".format(*fit.interval[:, i]) if fit.free[i] else "fixed"
        )
        log.info("  %-11s %s (%s)", name, f"{fit.estimate[i]:.4g} {fit.units[i]}".strip(), detail)
