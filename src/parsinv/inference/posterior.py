"""The way to the posterior that suits a model and its size."""

from dataclasses import replace
from typing import Any

from parsinv.base.arrays import Array
from parsinv.inference.conditional import Start
from parsinv.inference.direct.cost import sparse_cost
from parsinv.inference.direct.marginals import direct_marginals
from parsinv.inference.engine import Engine
from parsinv.inference.laplace.posterior import laplace_marginals
from parsinv.inference.marginals import Marginals, marginals
from parsinv.inference.method import Method
from parsinv.inference.problem import Source
from parsinv.linalg.rows import Rows
from parsinv.linalg.selected.tally import SelectedInverse

_MOST_WORK = 2e11
"""Up to this, a sparse factor is quicker than probing the lasting terms or solving for a mode."""

_FEW_SITES, _MOST_WORK_AT_FEW_SITES = 120, 3e10
"""These get probes of their own, which are quick and leave no noise."""


def posterior_at(
    source: Source,
    rows: Rows,
    method: Method,
    theta: Array,
    inverse: SelectedInverse | None = None,
    start: Start | None = None,
) -> tuple[Marginals, dict[str, int]]:
    """On the steps `rows`, with RBMC's plan if it was used. The optimiser may have left
    an `inverse` and a `start` at this θ.
    """
    team, gaussian = rows.team, source.model.gaussian
    if method.may_factor and (source.components or not gaussian):
        cost, few = sparse_cost(source), gaussian and len(source.faces) <= _FEW_SITES
        if (
            cost.work < (_MOST_WORK_AT_FEW_SITES if few else _MOST_WORK)
            and cost.bytes < method.memory
        ):
            # The unknowns hold the model, which cannot be pickled. Every rank has its own.
            sent = team.once(lambda: _with_unknowns(direct_marginals(source, theta), None))
            return _with_unknowns(sent, source.unknowns).on_steps(rows.own), {}
    if gaussian:
        engine = Engine(source.load(team), method)
        found = marginals(engine, source.regression, theta, inverse, start)
    else:
        found, engine = laplace_marginals(source, team, method, theta, inverse)
    return found, {} if method.exact else engine.plan.summary()


def _with_unknowns(found: Marginals, unknowns: Any) -> Marginals:
    if found.lasting is None:
        return found
    posterior = replace(found.lasting.posterior, unknowns=unknowns)
    return replace(found, lasting=replace(found.lasting, posterior=posterior))
