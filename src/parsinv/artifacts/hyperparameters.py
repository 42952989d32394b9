"""`hyperparameters.nc`."""

import json
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from parsinv.artifacts import netcdf
from parsinv.artifacts.netcdf import Dataset, Provenance, get, put
from parsinv.backends.source import Source
from parsinv.base.arrays import Array
from parsinv.inference.integration import Quadrature
from parsinv.inference.optimiser.restriction import Mode
from parsinv.model import anisotropy
from parsinv.model.model import Model
from parsinv.model.priors import Priors
from parsinv.posterior.noise import NoiseLevels
from parsinv.study import parse_study

NAME = "hyperparameters.nc"

Z_95 = 1.959963984540054

_DRAWS = 20_000
"""They give a 95% limit to 0.02 sd."""


@dataclass(frozen=True)
class Step:
    """One evaluation of the gradient. `solver_steps` counts those that its mean took."""

    phase: str
    theta: Array
    gradient: Array
    seconds: float
    solver_steps: int


class Derived(NamedTuple):
    """A function of θ at the mode, with its 95% limits."""

    name: str
    estimate: float
    lower: float
    upper: float
    units: str


@dataclass(frozen=True)
class Hyperparameters:
    """With a `rule` over θ, `at_mode` has the mean and the sd of each Gaussian value's signal at
    the mode, which leave-one-out errors need.
    """

    model: Model
    mode: Mode
    free: Array
    priors: Priors
    units: Sequence[str]
    steps: Sequence[Step]
    noise: NoiseLevels | None = None
    rule: Quadrature | None = None
    at_mode: Array | None = None

    @property
    def estimate(self) -> Array:
        return self.model.parameters.to_natural(self.mode.theta)

    @property
    def typical(self) -> Array:
        """The θ of a new observation: the mode; or over a rule the mean, of an sd by its square."""
        if self.rule is None:
            return self.mode.theta
        parameters, points, weights = self.model.parameters, self.rule.points, self.rule.weights
        by_square = np.log(weights @ np.exp(2 * parameters.exponents * points)) / 2
        sds = [parameter.dimension == "value" for parameter in parameters]
        return np.where(sds, by_square / parameters.exponents, weights @ points)

    @property
    def mixing(self) -> Quadrature | None:
        """The rule, unless θ is known."""
        return self.rule if self.rule and len(self.rule.weights) > 1 else None

    @property
    def log_evidence(self) -> float | None:
        """None also with noise levels, or at a bound: nothing has integrated over those. An update
        leaves the rule's as NaN.
        """
        whole = self.mode.converged and not (self.noise or self.mode.bound.any())
        known = self.rule and whole and not np.isnan(self.rule.log_evidence)
        return self.rule.log_evidence if self.rule and known else None

    def weigh(self, source: Source) -> Source:
        """The problem with this fit's noise levels."""
        return source.weighted(self.noise.sites) if self.noise else source

    def observation_sd(self, sd: Array | float) -> Array:
        """The sd of a new observation, where the noise-free value has this `sd`."""
        return self.model.observation_sd(self.mode.theta, sd)

    @property
    def interval(self) -> Array:
        """(2, parameter): the 95% limits: the rule's, or else Gaussian on the scale of θ."""
        reach = Z_95 * np.sqrt(np.diag(self.mode.covariance))
        limits = self.rule.limits if self.rule else self.mode.theta + np.array([-reach, reach])
        with np.errstate(over="ignore"):
            return np.sort(self.model.parameters.to_natural(limits), axis=0)

    @property
    def derived(self) -> list[Derived]:
        """An anisotropy's two ranges for each one in θ, and its angle."""
        parameters, mode = self.model.parameters, self.mode
        if not self.model.field.anisotropic:
            return []
        rng = np.random.default_rng(0)
        draws = rng.multivariate_normal(mode.theta, mode.covariance, _DRAWS, check_valid="ignore")
        thetas = np.vstack([mode.theta, draws])
        own = [parameters.names.index(p.name) for p in anisotropy.PARAMETERS]
        stretch, angle = anisotropy.ellipse(thetas[:, own])
        found = [
            (f"{p.name}_{axis}", p.natural(thetas[:, i]) * stretch**power, self.units[i])
            for i, p in enumerate(parameters)
            if p.dimension == "length"
            for axis, power in (("major", 1), ("minor", -1))
        ]
        found.append(("anisotropy_angle", angle[0] + (angle - angle[0] + 90) % 180 - 90, "degrees"))
        return [
            Derived._make([name, float(x[0]), *np.quantile(x[1:], [0.025, 0.975]).tolist(), units])
            for name, x, units in found
        ]


def write(folder: Path, provenance: Provenance, fit: Hyperparameters) -> None:
    mode, parameters = fit.mode, fit.model.parameters
    symbols = ", ".join(f"log {parameter.symbol}" for parameter in parameters)
    attributes: dict[str, Any] = {"converged": int(mode.converged), "decrement": mode.decrement}
    attributes |= {"monte_carlo_error": mode.noise}
    if mode.stuck:
        attributes["stuck"] = 1
    if not fit.model.gaussian:
        attributes |= {"family": fit.model.likelihood.name, "format_version": 2}
    if fit.model.field.independent:
        attributes["format_version"] = 2
    if terms := [term.name for term in fit.model.lasting]:
        attributes |= {"terms": json.dumps(terms), "format_version": 2}
    if fit.model.field.absent:
        attributes["no_field"] = 1
    if (
        fit.model.effect_terms
        or fit.noise
        or fit.rule
        or fit.model.factored
        or "surface2" in symbols
        or fit.model.likelihood.hurdle
        or fit.model.likelihood.name == "lognormal"
    ):
        attributes["format_version"] = 3
    with netcdf.create(folder / NAME, provenance, curvature=mode.curvature, **attributes) as file:
        put(file, "parameter", "parameter", parameters.names)
        put(file, "theta", "parameter", mode.theta, long_name=symbols)
        put(file, "theta_covariance", "parameter other_parameter", mode.covariance)
        put(file, "estimate", "parameter", fit.estimate, long_name="posterior mode")
        for name, limit in zip(("lower", "upper"), fit.interval, strict=True):
            put(file, name, "parameter", limit, long_name=f"{name} limit of the 95% interval")
        put(file, "parameter_units", "parameter", fit.units)
        put(file, "fixed", "parameter", ~fit.free)
        if derived := fit.derived:
            for name, column in zip(Derived._fields, zip(*derived, strict=True), strict=True):
                label = "derived" if name == "name" else f"derived_{name}"
                put(file, label, "derived", list(column), long_name=f"{name}, under the anisotropy")
        if mode.bound.any():
            at_bound = (mode.bound * np.sign(parameters.exponents)).astype(np.int8)
            put(file, "at_bound", "parameter", at_bound, long_name="-1 at its least, 1 at its most")
        put(file, "prior_limit", "parameter", fit.priors.limits)
        put(file, "prior_probability", "parameter", fit.priors.probabilities)
        _put_uncertainty(file, fit)
        put(file, "step_phase", "step", np.array([step.phase for step in fit.steps], str))
        for name in ("theta", "gradient"):
            values = np.array([getattr(step, name) for step in fit.steps]).reshape(
                -1, len(parameters)
            )
            put(file, f"step_{name}", "step parameter", values)
        put(file, "step_seconds", "step", [step.seconds for step in fit.steps])
        put(
            file,
            "step_solver_steps",
            "step",
            np.array([step.solver_steps for step in fit.steps], int),
        )


def _put_uncertainty(file: Dataset, fit: Hyperparameters) -> None:
    if noise := fit.noise:
        put(file, "noise_level", "site", noise.sites, long_name="noise variance over noise_sd²")
        label = "of the terms of the log noise variance"
        put(file, "noise_coefficient", "coefficient", noise.coefficients, long_name=label)
    if rule := fit.rule:
        put(file, "point_theta", "point parameter", rule.points, long_name="nodes of the rule")
        put(file, "point_weight", "point", rule.weights, long_name="weights of the rule")
        put(file, "theta_limit", "end parameter", rule.limits, long_name="95% limits of theta")
        file.log_integral = rule.log_evidence
    if fit.at_mode is not None:
        label = "mean and sd of each fitted value's signal, at the mode"
        put(file, "at_mode", "moment value", fit.at_mode, long_name=label)


def _get_uncertainty(file: Dataset) -> tuple[NoiseLevels | None, Quadrature | None, Array | None]:
    noise = rule = None
    if "noise_level" in file.variables:
        noise = NoiseLevels(get(file, "noise_level"), get(file, "noise_coefficient"))
    if "point" in file.dimensions:
        points, weights, limits = (
            get(file, n) for n in ("point_theta", "point_weight", "theta_limit")
        )
        rule = Quadrature(points, weights, limits, float(file.log_integral))
    return noise, rule, get(file, "at_mode") if "at_mode" in file.variables else None


def read(folder: Path) -> Hyperparameters:
    with netcdf.opened(folder / NAME) as file:
        study = parse_study(json.loads(file.settings), str(folder / NAME))
        model = study.model.built(
            json.loads(getattr(file, "terms", "[]")), hasattr(file, "no_field")
        )
        at_bound = get(file, "at_bound") if "at_bound" in file.variables else 0
        mode = Mode(
            get(file, "theta"),
            get(file, "theta_covariance"),
            bool(file.converged),
            float(file.decrement),
            float(file.monte_carlo_error),
            file.curvature,
            at_bound * np.sign(model.parameters.exponents),
            bool(getattr(file, "stuck", 0)),
        )
        columns = (get(file, f"step_{name}") for name in Step.__annotations__)
        return Hyperparameters(
            model,
            mode,
            get(file, "fixed") == 0,
            Priors(model.parameters, get(file, "prior_limit"), get(file, "prior_probability")),
            get(file, "parameter_units").tolist(),
            [Step(*row) for row in zip(*columns, strict=True)],
            *_get_uncertainty(file),
        )
