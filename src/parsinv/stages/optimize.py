"""Find the mode of the hyperparameters, for `hyperparameters.nc`."""

from dataclasses import replace
from functools import partial
from pathlib import Path

from parsinv.artifacts import handover, hyperparameters, observations
from parsinv.artifacts.checkpoint import Journal
from parsinv.artifacts.hyperparameters import Hyperparameters
from parsinv.artifacts.netcdf import Provenance
from parsinv.assembly import Setup, prepare
from parsinv.backends.factored.backend import Factored
from parsinv.backends.interface import Backend
from parsinv.backends.iterative.backend import Iterative
from parsinv.backends.method import Plan
from parsinv.backends.source import Source
from parsinv.base.arrays import Array
from parsinv.base.progress import log
from parsinv.data.families import check_limit
from parsinv.inference.integration import integrate
from parsinv.inference.objective import Objective
from parsinv.inference.optimiser.restriction import FACTOR, WINDOW, Restriction
from parsinv.inference.optimiser.search import restricted, search
from parsinv.inference.optimiser.trust_region import Box
from parsinv.inference.pilot import noise_levels
from parsinv.inference.plan import MOST_RULE_WORK
from parsinv.inference.posterior import signal_at
from parsinv.inference.window import first_window
from parsinv.linalg.parallel import Team
from parsinv.posterior.log_variance import NoiseTerms
from parsinv.posterior.noise import NoiseLevels
from parsinv.results.checks.announcements import announce_mode, units_of
from parsinv.study import Study


def run(study: Study, folder: Path, provenance: Provenance, world: Team | None = None) -> None:
    data = observations.describe(folder)
    check_limit(data, study.model.detection_limit)
    as_printed = study.optimizer.algorithm != "quasi_newton"
    gradients = "probes" if as_printed else study.optimizer.gradients
    with prepare(study, folder, world or Team(), provenance, gradients) as setup:
        if setup is None:
            return
        team, source, plan = setup.team, setup.source, setup.method.plan
        log.info("  plan: %s", plan)

        def load(phase: str) -> Objective:
            if phase == FACTOR:
                return Objective(Factored(source, team, plan.factoring))
            part = window if phase == WINDOW and window else source
            backend = Iterative(part, team, setup.method, sampled_prior=as_printed)
            backend.kept |= {} if window else warm
            warm.clear()
            return Objective(backend)

        journal = Journal(folder, setup.fingerprint(provenance.settings), team, load)
        target, noise, warm = restricted(study, source, journal), None, dict[str, Array]()
        if setup.projected.noise:
            noise, theta = journal.pilot(partial(_pilot, setup, target, warm))
            source, target = source.weighted(noise.sites), replace(target, start=theta)
        window = (
            first_window(source, team.size) if plan.spectral and not source.model.factored else None
        )
        mode = search(study, source, plan, target, window is not None, journal.first_phase)
        units = units_of(source.model, setup.domain.frame, data)
        fit = Hyperparameters(
            source.model, mode, target.free, source.priors, units, journal.steps, noise
        )
        if study.inference.hyperparameters == "integrate" and _has_a_rule(source, plan):
            fit = team.once(partial(_integrated, fit, source, plan, target.bounds))
        team.once(lambda: hyperparameters.write(folder, provenance, fit))
        journal.remove()
        backend = journal.objective and journal.objective.backend
        # One that ended on the window has solutions of another length.
        if isinstance(backend, Iterative) and backend.source is source:
            inverse, start = backend.inverse_at(mode.theta), backend.last_solutions()
            if inverse or start:
                kept = handover.Handover(inverse, backend.engine.schedule.summary(), start)
                fingerprint = setup.fingerprint(mode.theta.tolist())
                handover.write(folder, source.rows(team), fingerprint, kept)
        announce_mode(fit)


def _pilot(setup: Setup, target: Restriction, warm: dict[str, Array]) -> tuple[NoiseLevels, Array]:
    source, plan, components = setup.source, setup.method.plan, setup.projected.noise
    assert components

    def load(part: Source, team: Team) -> Backend:
        if plan.gradients == "factor":
            return Factored(part, team, plan.factoring)
        return Iterative(part, team, setup.method)

    terms = NoiseTerms(components, source.mesh, source.sites)
    windows = plan.spectral and plan.gradients != "factor"
    return noise_levels(source, terms, target, load, setup.team, windows, warm)


def _has_a_rule(source: Source, plan: Plan) -> bool:
    """Whether the objective is exact, and cheap enough. Without a mixture, the rule gives only θ's
    intervals and the evidence, which are worth a tenth of the work.
    """
    exact = plan.gradients != "probes" and source.model.likelihood.concave
    return exact and plan.factor_work < MOST_RULE_WORK / (1 if plan.mixture else 10)


def _integrated(fit: Hyperparameters, source: Source, plan: Plan, bounds: Box) -> Hyperparameters:
    backend = Factored(source, Team(), plan.factoring)
    rule = integrate(Objective(backend), fit.mode, bounds)
    log.info("  a rule of %d points integrates over θ", len(rule.weights))
    at_mode = signal_at(backend, fit.mode.theta) if source.model.gaussian else None
    return replace(fit, rule=rule, at_mode=at_mode)
