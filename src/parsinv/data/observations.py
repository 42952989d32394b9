"""Observations on a grid of times and sites."""

from collections import Counter
from dataclasses import dataclass, field

from parsinv.base.arrays import Array
from parsinv.data.clock import Clock


@dataclass(frozen=True)
class Sites:
    """`coordinates` is (site, 2): lon and lat if `geographic`, else x and y."""

    ids: Array
    coordinates: Array
    geographic: bool
    names: Array | None = None


@dataclass(frozen=True)
class Observations:
    """`value` is (time, site), NaN where missing. Each of `columns` broadcasts to that shape.

    `times` holds datetime64 values or numbers, and `clock` turns them into the model's time.
    `dropped` counts input values by the reason that they were left out or merged.
    """

    value: Array
    times: Array
    clock: Clock
    sites: Sites
    label: str
    units: str = ""
    columns: dict[str, Array] = field(default_factory=dict)
    dropped: Counter[str] = field(default_factory=Counter)
