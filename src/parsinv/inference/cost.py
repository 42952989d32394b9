"""The shape of a problem, and what a factor of it costs, before anything is built."""

from dataclasses import dataclass

import numpy as np

from parsinv.backends.method import Factoring

_MOST_UNKNOWNS, _MOST_NODES = 1_000_000, 3000
"""No factor beyond these is affordable. The prior's determinant needs dense eigenvectors."""


@dataclass(frozen=True)
class Shape:
    """The sizes that decide how a problem is solved.

    Attributes:
        bandwidth: The lags in time that the field's precision joins.
        reach: The rings of neighbours that it joins.
        rows: The observations. If no factor is `thinkable`, an upper bound serves.
        between: The share of the times that lie between two knots.
        surfaces: The components of the lasting terms that live on the mesh.
        site_effects: Those that live on the sites.
        field: Whether there is a space-time field.
        factored: Whether only a sparse factor can fit the model.
    """

    nodes: int
    steps: int
    sites: int
    rows: int
    effects: int = 1
    bandwidth: int = 1
    reach: int = 2
    between: float = 0.0
    surfaces: int = 0
    site_effects: int = 0
    gaussian: bool = True
    field: bool = True
    factored: bool = False

    @property
    def lasting(self) -> int:
        """The lasting terms' unknowns."""
        return self.surfaces * self.nodes + self.site_effects * self.sites

    @property
    def thinkable(self) -> bool:
        small = self.nodes <= _MOST_NODES and self.nodes * self.steps <= _MOST_UNKNOWNS
        return small or not self.field


@dataclass(frozen=True, order=True)
class FactorCost:
    """`work` is in operations at the speed of a matrix product. The formulas' coefficients weigh
    the steps that run slower than that.
    """

    work: float
    bytes: float
    way: Factoring


def factor_cost(shape: Shape) -> FactorCost:
    """That of the cheapest way."""
    sparse = sparse_cost(shape)
    return min(_dense(shape), sparse) if shape.thinkable and not shape.factored else sparse


def sparse_cost(shape: Shape) -> FactorCost:
    """That of the cheaper way to factor the precision."""
    if not shape.thinkable:
        return FactorCost(np.inf, np.inf, "dissected")
    nodes, steps, lasting = shape.nodes, shape.steps * shape.field, shape.lasting
    touched = 6 * shape.field + shape.effects + 3 * shape.surfaces + shape.site_effects
    entries = shape.rows * touched**2 / 2 + steps * nodes * 10 * shape.reach**2
    entries += 0 if shape.field else nodes * 40 * shape.surfaces**2

    def cost(flops: float, stored: float, way: Factoring) -> FactorCost:
        return FactorCost(2 * flops + 1000 * entries, 24 * stored + 60 * entries, way)

    level, unknown = shape.bandwidth * nodes, steps * nodes
    banded = unknown * (4 * level**2 + 6 * (level + lasting) ** 2) + 2 * lasting**3
    cut = 1.5 * shape.reach * np.sqrt(nodes) * (steps + shape.surfaces)
    dissected = 15 * cut**3 + 50 * shape.site_effects * shape.sites * cut**2 / np.sqrt(nodes)
    in_space = cost(dissected, 2 * cut**2 * np.log2(nodes), "dissected")
    in_time = cost(banded, unknown * (2 * level + lasting) + 2 * lasting**2, "banded")
    return min(in_time, in_space) if shape.field else in_space


def _dense(shape: Shape) -> FactorCost:
    rows, nodes, steps, lasting = float(shape.rows), shape.nodes, shape.steps, shape.lasting
    cells = min(rows * (1 + shape.between), steps * shape.sites)
    squares = (rows**2 + bool(shape.between) * cells**2 / 2) * (1000 + 500 * bool(lasting))
    in_time = steps * nodes * (600 * steps + 200 * cells)
    work = rows**3 + 2 * cells**2 * nodes + squares + in_time + 6 * lasting**3
    return FactorCost(work, 32 * (max(rows, cells) ** 2 + steps**2 * nodes + lasting**2), "dense")
