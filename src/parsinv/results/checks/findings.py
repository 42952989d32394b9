"""What the search for the hyperparameters' mode found, in words."""

from collections.abc import Iterator

import numpy as np

from parsinv.artifacts.hyperparameters import Hyperparameters
from parsinv.base.arrays import Array
from parsinv.base.progress import note

_FLAT_RATIO = 300.0
"""A parameter is flat if the ends of its 95% interval are this far apart."""

_SLIGHT_FIELD = 0.1
"""A field is lost in the noise if its sd may be this share of the noise's, and is below a half."""

_SIMPLER = {"size": "poisson", "dof": "gaussian"}
"""The family that is left when a parameter grows without limit."""


def not_converged(fit: Hyperparameters) -> str:
    """The distance that is left, and the advice that suits the way the search ended."""
    mode, opening = fit.mode, f"it stopped {fit.mode.decrement:.2g} posterior sd from the mode"
    if not mode.stuck:
        return f"{opening}, and was still gaining. Raise optimizer.max_steps."
    weakest = int(np.argmax(np.diag(mode.covariance)))
    name = fit.model.parameters.names[weakest]
    smooth = ' or use model.type "102" or "121",' * (fit.model.field.bandwidth == 2)
    return (
        f"{opening}, where errors in the arithmetic outweigh what a step gains, so more steps will "
        f"not help. Set model.fixed.{name} to {fit.estimate[weakest]:.3g},{smooth} or accept the "
        f"fit with optimizer.tolerance {1.5 * mode.decrement:.2g}."
    )


def convergence(fit: Hyperparameters) -> Iterator[str]:
    if not fit.mode.converged:
        yield f"The optimiser did not converge: {not_converged(fit)}"
    elif fit.mode.decrement > 1:
        yield (
            f"The optimiser met its stopping rule {fit.mode.decrement:.2g} posterior sd from the "
            "mode. Lower optimizer.tolerance, or set optimizer.algorithm to quasi_newton."
        )


def no_field(fit: Hyperparameters) -> bool:
    """Whether the data cannot tell the space-time field from nothing."""
    names = fit.model.parameters.names
    if fit.model.field.absent or not fit.free[sigma := names.index("sigma")]:
        return False
    low, sd = fit.interval[0, sigma], fit.estimate[sigma]
    if "noise_sd" not in names:
        # A link's scale has the unit 1, but large counts can tell a far smaller field from none.
        return bool(sd < 0.5 and (low < min(_SLIGHT_FIELD, sd / 3) or fit.mode.bound[sigma] < 0))
    noise = fit.estimate[names.index("noise_sd")]
    return bool(low < _SLIGHT_FIELD * noise and sd < noise / 2)


def _lost(fit: Hyperparameters) -> set[str]:
    """The parameters that mean nothing without a field. A range that surfaces share still does."""
    shared = {parameter.name for term in fit.model.lasting for parameter in term.parameters}
    own = {parameter.name for parameter in fit.model.field.parameters} - shared
    return own if no_field(fit) else set()


def explained(fit: Hyperparameters) -> set[str]:
    """The parameters that `limits` accounts for, so that other checks may pass over them."""
    names = np.array(fit.model.parameters.names)
    return _lost(fit) | set(names[(fit.mode.bound != 0) | _flat(fit)].tolist())


def _flat(fit: Hyperparameters) -> Array:
    low, high = fit.interval
    return high > _FLAT_RATIO * low


def limits(fit: Hyperparameters) -> Iterator[str]:
    """Parameters at a bound, and those that the data leave open."""
    parameters, lost = fit.model.parameters, no_field(fit)
    if lost:
        yield note(
            "The data show no field that changes in space and time, beyond the noise. Predictions "
            "are close to the effects and any lasting terms alone, and the field's own ranges "
            "mean nothing. If you expect one, check the coordinates and times, and look for "
            "outliers."
        )
    sides, flat = fit.mode.bound * np.sign(parameters.exponents), _flat(fit)
    for i, parameter in enumerate(parameters):
        if parameter.name in _lost(fit):
            continue
        if sides[i]:
            harmless = _harmless(parameter.name, parameter.dimension, sides[i])
            yield note(
                f"The {parameter.meaning} is at its {'upper' if sides[i] > 0 else 'lower'} bound, "
                f"{fit.estimate[i]:.3g}, and has no interval: "
                f"{harmless or _harm(parameter.name, parameter.dimension, sides[i])}",
                unless=not harmless,
            )
        elif flat[i]:
            yield note(
                f"The data say little about the {parameter.meaning}: values from "
                "{:.2g} to {:.2g} fit about as well. ".format(*fit.interval[:, i])
                + f"Do not interpret it; if you know it, set model.fixed.{parameter.name}."
            )


def _harmless(name: str, dimension: str, side: float) -> str | None:
    """Why a bound only leaves a simpler model, if it does."""
    if name in _SIMPLER and side > 0:
        return f"the data do not need it, and model.family {_SIMPLER[name]} fits as well."
    if name == "dof":
        return (
            "the tails are as heavy as a usable noise sd allows, as is usual for daily "
            "temperatures. Those predict as well with model.fixed.dof set to 4."
        )
    if dimension == "length" and side > 0:
        return "it is the same everywhere, so the maps show no pattern of it."
    if dimension == "value" and side < 0 and name != "noise_sd":
        return "the data have no such variation, and the fit is as good as one without it."
    return None


def _harm(name: str, dimension: str, side: float) -> str:
    if name == "noise_sd" and side < 0:
        return (
            "the model reproduces the data exactly, so the sds at the sites are near zero. If the "
            "values have errors, set model.fixed.noise_sd to their size."
        )
    if dimension == "time" and side > 0:
        return "the field hardly changes. Add surface to model.terms for the part that lasts."
    return f"the data favour a value beyond it. Check their units, or set model.fixed.{name}."
