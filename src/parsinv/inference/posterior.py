"""The way to the posterior that suits a model and its size."""

from parsinv.base.arrays import Array
from parsinv.inference.direct.cost import sparse_cost
from parsinv.inference.direct.marginals import direct_marginals
from parsinv.inference.engine import Engine, Method
from parsinv.inference.laplace.posterior import laplace_marginals
from parsinv.inference.marginals import Marginals, marginals
from parsinv.inference.problem import Source
from parsinv.linalg.rows import Rows
from parsinv.linalg.selected.tally import SelectedInverse

_MOST_WORK = 2e11
"""Up to this, a sparse factor is quicker than probing the lasting terms or solving for a mode."""


def posterior_at(
    source: Source, rows: Rows, method: Method, theta: Array, inverse: SelectedInverse | None
) -> tuple[Marginals, dict[str, int]]:
    """On the steps `rows`, with RBMC's plan if it was used. `inverse` is one left at this θ."""
    team, gaussian = rows.team, source.model.gaussian
    if method.may_factor and (source.components or not gaussian):
        cost = sparse_cost(source)
        if cost.work < _MOST_WORK and cost.bytes < method.memory:
            return team.once(lambda: direct_marginals(source, theta)).on_steps(rows.own), {}
    if gaussian:
        engine = Engine(source.load(team), method)
        found = marginals(engine, source.regression, theta, inverse)
    else:
        found, engine = laplace_marginals(source, team, method, theta, inverse)
    return found, {} if method.exact else engine.plan.summary()
