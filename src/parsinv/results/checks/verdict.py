"""Whether to trust a fit, in plain words. Each finding names the setting to change."""

from collections.abc import Container, Iterator, Mapping
from typing import NamedTuple

import numpy as np

from parsinv.artifacts import mesh, netcdf, observations, posterior, projection, stage_warnings
from parsinv.base.arrays import Array
from parsinv.base.progress import NOTE, note
from parsinv.data.observations import list_counts
from parsinv.linalg.selected.refinement import STANDARD_ERRORS
from parsinv.model.terms import lasting_term
from parsinv.results.checks import findings
from parsinv.results.checks.announcements import INACCURATE
from parsinv.results.checks.misfit import misfit
from parsinv.results.checks.ranges import ranges
from parsinv.results.checks.residuals import quantile_residuals
from parsinv.results.checks.skill import skill
from parsinv.results.fitted import Fitted
from parsinv.results.samples import revisited
from parsinv.study.presence import of_presence

_PRIOR_SHARE = 0.3  # Of the posterior precision: misses against false alarms.
_SAMPLE = 5000  # Rows, which give an sd to 1%.
_THETA_NOISE = 0.5  # In posterior sds. It adds 12% to the error of an estimate.
_SD_ERROR = 0.05  # With sds that much too small, 90% intervals still cover 88%.
_FAULTS = ("infinite_value", "missing_time", "missing_coordinate", "missing_covariate")


class Verdict(NamedTuple):
    """`warnings` say what may make a result unsafe to use. `notes` do not."""

    headline: str
    warnings: list[str]
    notes: list[str]


def judge(fit: Fitted, fresh: Mapping[str, list[str]] | None = None) -> Verdict:
    found = _findings(fit, fresh)
    warnings = [text for text in found if not text.startswith(NOTE)]
    notes = [text.removeprefix(NOTE) for text in found if text.startswith(NOTE)]
    state, count = "converged" if fit.converged else "did not converge", len(warnings)
    free = any(part.hyperparameters.free.any() for part in fit.parts)
    opening = f"The fit {state}" if free else "All hyperparameters were fixed"
    return Verdict(f"{opening}, with {count or 'no'} warning{'s' * (count != 1)}.", warnings, notes)


def _findings(fit: Fitted, fresh: Mapping[str, list[str]] | None) -> list[str]:
    """Those of `said`, and then of the checks on the finished fit."""
    of_a_part = (_convergence, ranges, _effects, _trend, _priors, _monte_carlo)
    checks = misfit, *of_a_part, skill
    found = [*said(fit, fresh), *(warning for check in checks for warning in check(fit))]
    if fit.presence:
        found += [of_presence(warning) for check in of_a_part for warning in check(fit.presence)]
    for part, words in zip(fit.parts, (INACCURATE, of_presence(INACCURATE)), strict=False):
        if _inaccurate(part) and words in found:  # The check gives the figure too.
            found.remove(words)
    if fit.study.model.formula:
        found = [warning.replace("model.covariates", "model.formula") for warning in found]
    return list(dict.fromkeys([fit.mixture, *found] if fit.mixture else found))


def said(fit: Fitted, fresh: Mapping[str, list[str]] | None = None) -> list[str]:
    """What the stages warned of, the data's faults first. `fresh` replaces or adds records."""
    records = stage_warnings.read(fit.folder)
    current = {stage: record.warnings for stage, record in records.items() if not record.changed}
    current["presence"] = list(map(of_presence, current.get("presence", [])))
    recorded = (warning for some in {**current, **(fresh or {})}.values() for warning in some)
    return list(dict.fromkeys([*_in_artifacts(fit, records), *recorded]))


def _in_artifacts(fit: Fitted, recorded: Container[str]) -> Iterator[str]:
    """For results of releases that kept no records, or that were copied without them.

    Only its age ties such a total or grid to the fit. The oldest files have counts alone.
    """
    paths = [fit.folder / m.NAME for m in (observations, mesh, projection)]
    fitted = (fit.folder / posterior.NAME).stat().st_mtime
    for path in (fit.folder / f"{stage}.nc" for stage in ("grid", "total")):
        readable = path.stem not in recorded and isinstance(stage_warnings.stamp(path), float)
        if readable and path.stat().st_mtime >= fitted:
            paths.append(path)
    stored = [netcdf.stored_warnings(path) for path in paths]
    if stored[0] is None and (counts := list_counts({r: fit.data.dropped[r] for r in _FAULTS})):
        yield (
            f"Rows with a value were left out: {counts}. Fill them in, or drop an incomplete "
            "covariate from model.covariates."
        )
    yield from (warning for some in stored for warning in some or [])


def _convergence(fit: Fitted) -> Iterator[str]:
    yield from findings.convergence(fit.hyperparameters)
    yield from findings.limits(fit.hyperparameters)


def _effects(fit: Fitted) -> Iterator[str]:
    """An effect is confounded if its uncertainty rivals all that least squares leaves over."""
    regression, effects = fit.projected.regression, fit.projected.effects
    with posterior.opened(fit.folder) as moments:
        mean, covariance = moments.effect_mean, moments.effect_covariance
    names, fixed = effects.names[: effects.fixed], slice(effects.fixed)
    second_moments = np.linalg.inv(regression.basis @ regression.basis.T)[fixed, fixed]
    centre = (effects.typical - effects.centre) / effects.scale
    variances = np.diag(covariance)[fixed]
    spread = np.sqrt(abs(np.diag(second_moments) - centre[fixed] ** 2) * variances)
    if names[0] == "intercept":
        spread[0] = np.sqrt(centre @ covariance @ centre)
    left = regression.residual_sd
    if not fit.family.link.identity and spread.max() > left / 2:
        left = max(left, _beside_the_effects(fit, mean))
    confounded = [name for name, s in zip(names, spread, strict=True) if s > left / 2]
    if confounded and fit.unknowns and not fit.unknowns.on_sites.all():
        yield note(
            f"Confounded with a lasting surface or the field: {', '.join(confounded)}. Those can "
            "take the same shape, so read the maps rather than these effects. Predictions are "
            "not affected."
        )
    elif confounded:
        yield note(
            f"Confounded with the field: {', '.join(confounded)}. The field can take the same "
            "shape, so read neither these effects nor the field alone; their sum, and so "
            "predictions, are not affected."
        )
    precision = fit.study.model.effect_precision or 0.0
    pulled = abs(precision * covariance[fixed, fixed] @ mean[fixed]) > np.sqrt(variances)
    if driven := np.array(names)[pulled | (precision * variances > _PRIOR_SHARE)].tolist():
        yield f"The prior drives the estimate of {', '.join(driven)}. Lower model.effect_precision."


def _beside_the_effects(fit: Fitted, effects: Array) -> float:
    """The sd of the rest of the linear predictor. Zeros hide much of it from least squares."""
    found = quantile_residuals(fit, _SAMPLE)
    targets = fit.site_targets(found.rows)
    return float(np.std(found.drawn - targets.covariates @ effects - targets.offset))


def _trend(fit: Fitted) -> Iterator[str]:
    if "surface:time" in fit.projected.terms and "time" not in fit.projected.effects.names:
        yield (
            "The trend is shrunk towards zero, since surface:time has no mean of its own. Add "
            "time to model.covariates."
        )
    terms = [term for term in map(lasting_term, fit.projected.terms) if "time" in term.factors]
    own = {frozenset(term.factors) for term in terms if term.on_sites}
    bare = [t.name for t in terms if not t.on_sites and frozenset(t.factors) not in own]
    if bare and revisited(fit):
        yield (
            "The map of the trend may be far too rough, since the sites' own drifts, as from a "
            "move or a new instrument, have no term and are taken for the region's. Add "
            f"{' and '.join(name.replace('surface', 'site', 1) for name in bare)} to model.terms."
        )


def _priors(fit: Fitted) -> Iterator[str]:
    """A prior drives an estimate if it moves it by an sd, or supplies much of its precision.

    The defaults are meant to step in where the data say little, but one that the study sets and
    the data contradict may be in the wrong units.
    """
    mode, priors = fit.hyperparameters.mode, fit.hyperparameters.priors
    variance = np.diag(mode.covariance)
    moved = abs(priors.gradient(mode.theta)) * np.sqrt(variance) > 1.5
    guards = np.array([p.power != 0 for p in priors.parameters])  # The others are meant to shrink.
    driven = moved | (guards & (priors.curvature(mode.theta) * variance > _PRIOR_SHARE))
    explained = findings.explained(fit.hyperparameters)
    own = fit.study.model.priors.model_dump(exclude_none=True)
    for i, name in enumerate(priors.parameters.names):
        if driven[i] and name not in explained:
            yield note(
                f"The prior drives the estimate of {name}. Check that model.priors.{name} says "
                "what you believe.",
                unless=moved[i] and name in own,
            )


def _inaccurate(fit: Fitted) -> float | None:
    """By how much an sd may be off, if that misses `inference.accuracy`."""
    with netcdf.opened(fit.folder / posterior.NAME) as file:
        error = STANDARD_ERRORS * float(file.worst_relative_error)
    return error if error > fit.study.inference.accuracy else None


def _monte_carlo(fit: Fitted) -> Iterator[str]:
    advice = "Raise inference.overlap, inference.space_overlap or inference.samples."
    if error := _inaccurate(fit):
        yield note(
            f"The Monte Carlo error is too large: an sd near the sites may be off by {error:.1%}. "
            f"{advice}",
            unless=error > _SD_ERROR,
        )
    if (noise := fit.hyperparameters.mode.noise) > _THETA_NOISE:
        if fit.unknowns:  # Their probes are not RBMC's samples.
            advice = "Set the vaguest of them in model.fixed."
        yield note(
            f"The Monte Carlo error of the hyperparameters is too large: {noise:.2g} posterior "
            f"sd. {advice}",
            unless=noise > 1,
        )
