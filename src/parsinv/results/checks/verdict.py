"""Whether to trust a fit, in plain words. Each warning names the setting to change."""

from collections.abc import Container, Iterator, Mapping

import numpy as np

from parsinv.artifacts import mesh, netcdf, observations, posterior, projection, stage_warnings
from parsinv.base.arrays import Array
from parsinv.base.units import pretty_units
from parsinv.data.clock import is_dated
from parsinv.data.design.components import years_of
from parsinv.data.observations import list_counts
from parsinv.linalg.selected.refinement import STANDARD_ERRORS
from parsinv.model.terms import climate, lasting_term
from parsinv.results.checks import findings
from parsinv.results.checks.announcements import INACCURATE
from parsinv.results.checks.misfit import misfit
from parsinv.results.checks.residuals import quantile_residuals
from parsinv.results.checks.skill import skill
from parsinv.results.fitted import Fitted
from parsinv.results.samples import revisited
from parsinv.study.presence import of_presence

_EDGES_PER_RANGE = 2.0  # Linear elements cannot follow a field that turns within fewer.
_PRIOR_SHARE = 0.3  # Of the posterior precision: misses against false alarms.
_SAMPLE = 5000  # Rows, which give an sd to 1%.
_THETA_NOISE = 0.5  # In posterior sds. It adds 12% to the error of an estimate.
_LONGER_TAIL = {
    "tweedie": "delta_lognormal",
    "delta_gamma": "delta_lognormal",
    "gamma": "lognormal",
    "poisson": "negative_binomial",
}
_NO_CLOSER = "The data are no closer in time, so try model.type independent."
_FAULTS = ("infinite_value", "missing_time", "missing_coordinate", "missing_covariate")


def warnings(fit: Fitted, fresh: Mapping[str, list[str]] | None = None) -> list[str]:
    """Those of `said`, and then of the checks on the finished fit."""
    of_a_part = (_convergence, _ranges, _effects, _trend, _priors, _monte_carlo)
    checks = misfit, *of_a_part, skill
    found = [*said(fit, fresh), *(warning for check in checks for warning in check(fit))]
    if fit.presence:
        found += [of_presence(warning) for check in of_a_part for warning in check(fit.presence)]
    if _inaccurate(fit) and INACCURATE in found:  # The check gives the figure too.
        found.remove(INACCURATE)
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


def headline(fit: Fitted, count: int) -> str:
    state = "converged" if fit.converged else "did not converge"
    free = any(part.hyperparameters.free.any() for part in fit.parts)
    opening = f"The fit {state}" if free else "All hyperparameters were fixed"
    return f"{opening}, with {count or 'no'} warning{'' if count == 1 else 's'}."


def _amount(value: float, units: str) -> str:
    return (
        f"{f'{value:,.0f}' if 100 <= value < 1e9 else f'{value:.3g}'} {pretty_units(units)}".strip()
    )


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


def _ranges(fit: Fitted) -> Iterator[str]:
    """A lasting surface is seen only once, so its range is known roughly, and a long one merely
    makes it a spline. It counts as too long only if its whole interval is.
    """
    found, checks = fit.hyperparameters, {"length": _length, "time": _duration}
    least, explained = found.estimate, findings.explained(found)
    for term in found.model.lasting:
        own = np.setdiff1d(found.model.places(term), found.model.places(found.model.field))
        least[own] = found.interval[0, own]
    for i, parameter in enumerate(found.model.parameters):
        if (check := checks.get(parameter.dimension)) and parameter.name not in explained:
            value, units = found.estimate[i], found.units[i]
            for fault in check(fit, parameter.name, value, least[i], units):
                yield f"The {parameter.meaning}, {_amount(value, units)}, is too {fault}"


def _length(fit: Fitted, name: str, value: float, least: float, units: str) -> Iterator[str]:
    edge, extent = fit.domain.max_edge, fit.projected.sites.extent(fit.domain.mesh)
    if value < _EDGES_PER_RANGE * edge:
        yield f"short for the mesh, whose edges reach {_amount(edge, units)}. {_finer(fit, value)}"
    if least > extent:
        yield (
            f"long for the domain, which spans {_amount(extent, units)}. The data hardly tell it "
            "from the sd that goes with it, so trust predictions near the sites rather than these "
            f"two numbers{_or_fix(fit, name)}."
        )


def _or_fix(fit: Fitted, name: str) -> str:
    return "" if name in fit.study.model.fixed.given() else f", or set model.fixed.{name}"


def _finer(fit: Fitted, reach: float) -> str:
    """Where no site recurs, a finer mesh lets the field take up more of the rows' own scatter, so
    the range only shrinks with it. A family with a longer tail ends that.
    """
    lower = f"mesh.max_edge to about {float(f'{reach / 4:.2g}'):g}"
    if fit.family.link.identity:
        return f"Lower {lower}."
    if (other := _LONGER_TAIL.get(fit.family.name)) and not revisited(fit):
        return (
            "The field may be taking up the scatter between rows, and then totals grow on a finer "
            f"mesh. See with `parsinv meshes`. If they do, try model.family {other}."
        )
    return f"See with `parsinv meshes` whether the results move, and if so lower {lower}."


def _duration(fit: Fitted, name: str, value: float, least: float, units: str) -> Iterator[str]:
    step, period = fit.projected.time_mesh.step, float(np.ptp(fit.projected.times))
    if value < step:
        closer = np.diff(fit.projected.times).min() < step * (1 - 1e-6)
        fix = "Lower mesh.time_step." if closer else _NO_CLOSER
        yield f"short for the time step, {_amount(step, units)}. {fix}"
    if least > period:
        yield (
            f"long for the period, {_amount(period, units)}. Lasting differences between places "
            f"are being taken for slow change: {_remedy(fit)}{_or_fix(fit, name)}."
        )


def _remedy(fit: Fitted) -> str:
    """The next thing to try when the field's ranges run off."""
    terms, model = fit.projected.terms, fit.study.model
    if fit.study.data.source == "ghcn" and not terms:
        return f"set model.terms to {climate.NAME}"
    useful = ["site"] * revisited(fit) + ["surface"]
    if years_of(fit.projected.times, fit.data.clock) > 0.8 and _all_year(fit.data.times):
        useful.append("surface:annual")
    if missing := [term for term in useful if term not in terms]:
        return f"add {' and '.join(missing)} to model.terms"
    return (
        "add what explains them to model.covariates"
        if model.type in ("102", "independent")
        else 'try model.type "102"'
    )


def _all_year(times: Array) -> bool:
    """A survey that returns in one season cannot show an annual cycle."""
    return is_dated(times) and len(np.unique(times.astype("datetime64[M]").astype(int) % 12)) > 3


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
        yield (
            f"Confounded with a lasting surface or the field: {', '.join(confounded)}. Those can "
            "take the same shape, so read the maps rather than these effects; predictions are "
            "not affected. To tell them apart, shorten the ranges in model.fixed."
        )
    elif confounded:
        fix = "Drop such covariates from model.covariates, or shorten"
        yield (
            f"Confounded with the field: {', '.join(confounded)}. The field can take the same "
            "shape, so read neither these effects nor the field alone; their sum, and so "
            f"predictions, are not affected. {'Shorten' if confounded == ['intercept'] else fix} "
            "the ranges in model.fixed."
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
    """A prior drives an estimate if it moves it by an sd, or supplies much of its precision."""
    mode, priors = fit.hyperparameters.mode, fit.hyperparameters.priors
    variance = np.diag(mode.covariance)
    moved = abs(priors.gradient(mode.theta)) * np.sqrt(variance) > 1.5
    guards = np.array([p.power != 0 for p in priors.parameters])  # The others are meant to shrink.
    driven = moved | (guards & (priors.curvature(mode.theta) * variance > _PRIOR_SHARE))
    explained = findings.explained(fit.hyperparameters)
    for name in (n for n in np.array(priors.parameters.names)[driven] if n not in explained):
        yield (
            f"The prior drives the estimate of {name}. Check that model.priors.{name} says what "
            "you believe."
        )


def _inaccurate(fit: Fitted) -> float | None:
    """By how much an sd may be off, if that misses `inference.accuracy`."""
    with netcdf.opened(fit.folder / posterior.NAME) as file:
        error = STANDARD_ERRORS * float(file.worst_relative_error)
    return error if error > fit.study.inference.accuracy else None


def _monte_carlo(fit: Fitted) -> Iterator[str]:
    advice = "Raise inference.overlap, inference.space_overlap or inference.samples."
    if error := _inaccurate(fit):
        yield (
            f"The Monte Carlo error is too large: an sd near the sites may be off by {error:.1%}. "
            f"{advice}"
        )
    if (noise := fit.hyperparameters.mode.noise) > _THETA_NOISE:
        if fit.unknowns:  # Their probes are not RBMC's samples.
            advice = "Set inference.method to exact, or the vaguest of them in model.fixed."
        yield (
            f"The Monte Carlo error of the hyperparameters is too large: {noise:.2g} posterior "
            f"sd. {advice}"
        )
