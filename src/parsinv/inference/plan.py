"""Every choice of method that does not depend on θ. `Engine` makes those that do."""

from typing import Literal

import numpy as np

from parsinv.backends.method import PIVOT_SHARE, Factoring, Plan
from parsinv.errors import InputError
from parsinv.inference.cost import FactorCost, Shape, factor_cost, sparse_cost
from parsinv.inference.sizing import MAX_SLICE_NODES
from parsinv.linalg.selected.chain import kept_levels
from parsinv.linalg.selected.partition import Partition
from parsinv.study.schema import InferenceSettings

Gradients = Literal["auto", "factor", "probes"]

_MAX_SPECTRAL_NODES = 6000
"""The dense eigenvectors of a finer mesh outgrow a rank's memory."""

_LITTLE_WORK, _MODES_WORK = 1.4e10, 15
"""A probed gradient takes about the first, and the second times the nodes cubed for its modes."""

_NEWTON_SOLVES = 4
"""Under a family, the search for the latent mode makes it this many times dearer."""

_MOST_GRADIENT_WORK = 5e11
"""About ten seconds: beyond, even slow solves beat a factor at every step."""

_MOST_ANISOTROPIC_WORK = 3e12
"""About a minute for each gradient, and so an hour for a fit."""

_MOST_POSTERIOR_WORK = 2e11
"""Up to this, a sparse factor is quicker than probing the lasting terms or solving for a mode."""

MOST_RULE_WORK = 2e10
"""A rule over θ takes about a hundred factors. Of this size they are done within a minute."""

_FEW_SITES, _MOST_WORK_AT_FEW_SITES = 120, 3e10
"""These get probes of their own, which are quick and leave no noise."""

_SINGLE_UNKNOWNS = 250
"""Smaller blocks gain too little from single precision."""

_CONDENSING = 4.0
"""The dense inverses a step that a rank between two others adds to the exact inversion."""

_SAMPLED_NODES = 900
"""Here RBMC's samples and repeats add one dense inverse a step; on fewer nodes, more."""


def choose_plan(
    shape: Shape,
    partition: Partition,
    settings: InferenceSettings,
    ranks: int,
    gradients: Gradients = "auto",
) -> Plan:
    """A pure function of its arguments. Of the choices, only the inversion depends on `ranks`."""
    memory, cost = 1e9 * settings.memory_gb, factor_cost(shape)
    if shape.factored:
        return _factored(shape, cost, settings, gradients)
    strict, auto = settings.method == "exact", settings.method == "auto"
    free = settings.overlap == settings.space_overlap == "auto" and settings.control_variate
    inversion: Literal["exact", "rbmc", "reduced"] = "rbmc"
    if strict or (auto and _exact_pays(shape, partition, memory, ranks)):
        inversion = "exact"
    elif free and partition.patch.any():
        inversion = "reduced"
    preconditioner = settings.preconditioner
    if preconditioner == "auto":
        preconditioner = "spectral" if _diagonalise(shape, inversion == "reduced") else "sparse"
    small = shape.bandwidth * shape.nodes < _SINGLE_UNKNOWNS
    return Plan(
        gradients=_gradients(shape, cost, memory, gradients),
        factoring=cost.way,
        factor_work=cost.work,
        posterior=_posterior(shape, memory) if auto else "iterative",
        preconditioner=preconditioner,
        inversion=inversion,
        precision="double" if strict or small or inversion == "reduced" else "single",
        strict=strict,
        mixture=_mixture(shape, memory) if settings.hyperparameters == "integrate" else None,
    )


def _factored(
    shape: Shape, cost: FactorCost, settings: InferenceSettings, asked: Gradients
) -> Plan:
    if asked == "probes":
        raise InputError(
            "optimizer: an anisotropic model, or one without a space-time field, is fitted by a "
            "factor. Remove optimizer.gradients and optimizer.algorithm."
        )
    if shape.field and cost.work > _MOST_ANISOTROPIC_WORK:
        raise InputError(
            f"model.anisotropy: a field of {shape.nodes:,} nodes × {shape.steps:,} steps is too "
            "large for the factor that this needs. Coarsen the mesh, shorten the period, or "
            "remove the key."
        )
    integrate = settings.hyperparameters == "integrate"
    mixture = _mixture(shape, 1e9 * settings.memory_gb) if integrate else None
    way = cost.way
    return Plan("factor", way, cost.work, way, "spectral", "exact", "double", False, mixture)


def _gradients(
    shape: Shape, cost: FactorCost, memory: float, asked: Gradients
) -> Literal["factor", "probes", "either"]:
    if asked == "factor" and cost.bytes > memory:
        raise InputError(
            "optimizer.gradients: this study is too large to factor within inference.memory_gb. "
            "Set it to auto, or use a coarser mesh."
        )
    if asked != "auto":
        return asked
    if cost.work >= _MOST_GRADIENT_WORK or cost.bytes >= memory:
        return "probes"
    probing = (_LITTLE_WORK + _MODES_WORK * shape.nodes**3) * (shape.gaussian or _NEWTON_SOLVES)
    return "factor" if cost.work <= probing else "either"


def _posterior(shape: Shape, memory: float) -> Factoring | Literal["iterative"]:
    """A Gaussian field alone is inverted quickest by the block recursion."""
    cost, few = sparse_cost(shape), shape.gaussian and shape.sites <= _FEW_SITES
    cheap = cost.work < (_MOST_WORK_AT_FEW_SITES if few else _MOST_POSTERIOR_WORK)
    worthwhile = shape.lasting or not shape.gaussian
    return cost.way if worthwhile and cheap and cost.bytes < memory else "iterative"


def _mixture(shape: Shape, memory: float) -> Factoring | None:
    cost = sparse_cost(shape)
    return cost.way if cost.work < MOST_RULE_WORK and cost.bytes < memory else None


def _diagonalise(shape: Shape, reduced: bool) -> bool:
    """The alternative is a dense transform in time, so it is the cheaper on short periods alone."""
    if reduced and shape.gaussian and not shape.lasting:
        return bool(shape.nodes <= np.clip(2 * shape.steps, MAX_SLICE_NODES, _MAX_SPECTRAL_NODES))
    return shape.nodes <= _MAX_SPECTRAL_NODES


def _exact_pays(shape: Shape, partition: Partition, memory: float, ranks: int) -> bool:
    """By the dense inverses that each method needs for a level."""
    if partition.patch.any():
        return False
    size, levels = shape.bandwidth * shape.nodes, shape.steps / shape.bandwidth
    if 2 * size**2 * levels <= PIVOT_SHARE * memory:
        return True  # So small that the ranks need not decide the method.
    own = int(np.ceil(levels / ranks))
    twice = 1 - kept_levels(own, 2 * size**2, PIVOT_SHARE * memory) / own
    overlaps = 2 * partition.overlap * (len(partition.bounds) - 2) / shape.steps
    return bool(twice + _CONDENSING * (ranks > 2) < overlaps + max(1, _SAMPLED_NODES / size))
