"""What the stages that solve print when they end."""

import numpy as np

from parsinv.artifacts.hyperparameters import Hyperparameters
from parsinv.base.progress import log
from parsinv.data.geography.frame import Frame
from parsinv.data.observations import Observations
from parsinv.linalg.selected.refinement import STANDARD_ERRORS
from parsinv.model.model import Model
from parsinv.posterior.marginals import Marginals
from parsinv.results.checks.findings import not_converged

INACCURATE = (
    "The Monte Carlo error of a posterior misses inference.accuracy. Raise inference.overlap, "
    "inference.space_overlap or inference.samples."
)


def units_of(model: Model, frame: Frame, data: Observations) -> list[str]:
    """Empty where they are the data's own, and unknown, and on a link's scale."""
    unit = {"length": frame.unit, "time": data.clock.unit, "shape": ""}
    unit["value"] = data.units if model.likelihood.link.identity else ""
    per = {"annual": "", "coast": "", "time": "decade" if data.clock.unit else "unit of time"}
    per |= dict.fromkeys(["northing", "easting"], frame.unit or "unit of length")
    per |= {name: "" if name in data.factors else f"unit of {name}" for name in data.columns}
    return [
        " per ".join(
            [unit[p.dimension], *filter(None, (per.get(n, f"unit of {n}") for n in p.per))]
        ).strip()
        for p in model.parameters
    ]


def announce_mode(fit: Hyperparameters) -> None:
    if fit.mode.converged:
        outcome = f"converged after {len(fit.steps)} evaluations" if fit.steps else "all fixed"
        log.info("optimize: %s", outcome)
    else:
        log.echo(f"the fit did NOT converge: {not_converged(fit)}")
    names = fit.model.parameters.names
    for i, name in enumerate(names):
        interval = "95% interval {:.4g} to {:.4g}".format(*fit.interval[:, i])
        interval = "at its bound" if fit.mode.bound[i] else interval
        amount = f"{fit.estimate[i]:.4g} {fit.units[i]}".strip()
        label = name.ljust(max(map(len, names)))
        log.info("  %s %s (%s)", label, amount, interval if fit.free[i] else "fixed")


def announce_posterior(result: Marginals, effects: list[str], accuracy: float) -> None:
    """`effects` names those to list, which come first."""
    log.info(
        "posterior: the Monte Carlo error of an sd near the sites is at most %.2g%%",
        max(100 * result.worst_error, 0.001),
    )
    if STANDARD_ERRORS * result.worst_error > accuracy:
        log.warning(INACCURATE)
    sds = np.sqrt(np.diag(result.effect_covariance))
    for name, mean, sd in zip(effects, result.effect_mean, sds, strict=False):
        log.info("  %s %.4g (sd %.2g)", name.ljust(max(map(len, effects))), mean, sd)
