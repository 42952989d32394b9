"""Effects that the data push to infinity, because covariates separate the outcomes.

A zero fits the better the lower its linear predictor, and a row of only successes the higher. Any
other row has a best predictor. So the likelihood has no maximum exactly if some combination of the
covariates is ≤ 0 at the zeros, ≥ 0 at the full rows, 0 at the others, and not 0 everywhere.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from parsinv.base.arrays import Array
from parsinv.base.progress import log
from parsinv.data.design.factors import indicators
from parsinv.data.observations import Column, Observations
from parsinv.errors import InputError
from parsinv.model.likelihoods import LIKELIHOODS
from parsinv.study import Study

_ROWS_AT_ONCE = 1 << 16
"""It bounds the dense covariates in memory, at 0.5 MB for each."""

_SUBSAMPLE = 1000
"""Constraints added in a round: more make each programme dearer, and fewer take more rounds."""

_TOLERANCE = 1e-6
"""Of a violated constraint: ten times the 1e-7 to which HiGHS satisfies its own."""

_SHOWN = 5


class _Programme:
    """The linear programme for such a combination, in a `basis` that whitens the covariates.

    It starts with a subsample's constraints, and adds those that its solution violates. `side` is
    -1 for a zero, 1 for a full row and else 0.
    """

    def __init__(
        self, data: Observations, rows: Array, side: Array, covariates: list[Column], basis: Array
    ) -> None:
        self._data, self._rows, self._side = data, rows, side
        self._covariates, self._basis = covariates, basis
        self._gain = sum(side[part] @ x for part, x in self._pieces()) @ basis
        groups = (np.flatnonzero(side == s) for s in (-1, 0, 1))
        self._active = np.concatenate([g[:: len(g) // _SUBSAMPLE + 1] for g in groups])

    def _matrix(self, some: Array | slice) -> Array:
        rows = self._rows[some]
        time, site = self._data.time_index[rows], self._data.site_index[rows]
        return np.column_stack([c.take(rows).on_rows(time, site) for c in self._covariates])

    def _pieces(self) -> Iterator[tuple[slice, Array]]:
        for first in range(0, len(self._rows), _ROWS_AT_ONCE):
            yield (part := slice(first, first + _ROWS_AT_ONCE)), self._matrix(part)

    def solve(self, without: Sequence[int] = ()) -> Array | None:
        """Separating effects, of which those `without` are zero; None if there are none."""
        from scipy.optimize import linprog

        held = self._basis[list(without)]
        held = held / np.linalg.norm(held, axis=1, keepdims=True)
        while True:
            x, side = self._matrix(self._active) @ self._basis, self._side[self._active]
            equal = np.concatenate([x[side == 0], held])
            found = linprog(
                -self._gain / (abs(self._gain).max() or 1),
                *(-side[:, None] * x, np.zeros(len(x)), equal, np.zeros(len(equal))),
                bounds=(-1, 1),
            )
            # The constraints form a cone, so any gain takes the solution to the box's edge.
            if not found.success or self._gain @ found.x < 0.5:
                return None
            effects = self._basis @ found.x
            predictor = np.concatenate([x @ effects for _, x in self._pieces()])
            excess = np.where(self._side == 0, abs(predictor), -self._side * predictor)
            excess[self._active] = 0
            violated = np.flatnonzero(excess > _TOLERANCE)
            if not len(violated):
                return np.asarray(effects)
            self._active = np.r_[self._active, violated[np.argsort(-excess[violated])[:_SUBSAMPLE]]]

    def culprits(self, effects: Array, first: int) -> list[int]:
        """Covariates that separate together with those before the `first`, and cannot be spared."""
        without: list[int] = []
        for j in reversed(range(first, len(effects))):
            unused = abs(effects[j]) < _TOLERANCE**2 * np.linalg.norm(self._basis[j])
            if (found := effects if unused else self.solve([*without, j])) is not None:
                effects, without = found, [*without, j]
        return [j for j in range(first, len(effects)) if j not in without]


def check_separation(
    study: Study,
    data: Observations,
    used: Array,
    names: list[str],
    covariates: list[Column],
    basis: Array,
) -> None:
    """Refuses effects that nothing bounds. With `model.effect_precision`, their prior does,
    and a level that rests on it alone gets a warning.
    """
    family = LIKELIHOODS[study.model.family]
    if family.hurdle or not family.atom:
        return
    rows, binomial = np.flatnonzero(used), family.sized_by == "trials"
    side = -(data.value[rows] == 0).astype(np.int8)
    if binomial:
        trials = data.column(study.size_column)[rows] if study.size_column else 1
        side += data.value[rows] == trials
    levels = list(_uniform_levels(data, rows, side, names))
    listed = "; ".join(levels[:_SHOWN]) + f"; and {len(levels) - _SHOWN} more" * (
        len(levels) > _SHOWN
    )
    if study.model.effect_precision is not None:
        if levels:
            log.warning(
                "model.covariates: %s. Only model.effect_precision bounds the effect of such a "
                "level, so its sds and intervals mean little. Keep that near 0.1, or drop the "
                "level's rows with data.where.",
                listed,
            )
        return
    programme = _Programme(data, rows, side, covariates, basis)
    if (effects := programme.solve()) is None:
        return
    prior = "or set model.effect_precision, such as 0.1, for a prior that bounds the effects"
    if levels:
        raise InputError(
            f"model.covariates: {listed}. Such a level has no finite effect. Merge it with "
            f"another, drop its rows with data.where, {prior}."
        )
    if not (culprits := [names[j] for j in programme.culprits(effects, names.count("intercept"))]):
        raise InputError("validation: the values that are not withheld all have one outcome.")
    subject = f"a combination of {', '.join(culprits)}" if len(culprits) > 1 else culprits[0]
    finding = (
        "separates the successes from the failures"
        if binomial
        else "sets apart rows that have only zeros"
    )
    raise InputError(
        f"model.covariates: {subject} {finding}, so the effect would be infinite. Drop "
        f"{'one of them' if len(culprits) > 1 else 'it'}, {prior}."
    )


def _uniform_levels(
    data: Observations, rows: Array, side: Array, names: list[str]
) -> Iterator[str]:
    """The levels with an effect of their own, and only one outcome."""
    for name, factor in data.factors.items():
        labels, codes = indicators(name, factor), data.column(name)[rows].astype(int)
        counts, sums = (np.bincount(codes, weights, len(labels)) for weights in (None, side))
        for label, count, total in zip(labels, counts, sums, strict=True):
            if labels[-1] in names and abs(total) == count:
                outcome = "successes" if total > 0 else "zeros"
                yield f"{label} has only {outcome}, in {count:,} row{'s' * int(count > 1)}"
