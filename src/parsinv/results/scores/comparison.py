"""The scores of several fits on the same withheld data, each set against the first."""

import json
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.special import ndtr, stdtrit

from parsinv.artifacts import netcdf
from parsinv.base.arrays import Array
from parsinv.errors import InputError
from parsinv.model.likelihoods.base import Likelihood
from parsinv.model.likelihoods.censored import Censored
from parsinv.results.errors.table import residual_table
from parsinv.results.fitted import Fitted
from parsinv.results.scores import validation
from parsinv.scoring import scores
from parsinv.scoring.family_scores import covered
from parsinv.study.schema import ValidationSettings

BETTER, WORSE, UNCLEAR, NO_SE, INCOMPARABLE = "better", "worse", "unclear", "no se", "incomparable"
_SAME_SETTINGS = "Give both studies the same data and validation sections."


@dataclass(frozen=True)
class Withheld:
    """A fit's withheld values, sorted by time, site and value, and its `losses` on each.

    The loss of `rmse` is the squared error. `measure` says what the log score is the log of.
    """

    name: str
    label: str
    time: Array
    site: Array
    observed: Array
    cluster: Array
    clustered_by: str
    losses: dict[str, Array]
    coverage: float
    measure: str
    how: str = "withheld values"

    @classmethod
    def left_out(cls, name: str, folder: Path) -> "Withheld":
        """Every value, predicted from all the others."""
        fit = Fitted(folder)
        found = residual_table(fit).sort_values(["time", "site", "observed"])
        time, site, observed, error = (
            found[n].to_numpy() for n in ("time", "site", "observed", "error")
        )
        losses = scores.point_losses(error) | {
            n: found[n].to_numpy() for n in ("crps", "log_score")
        }
        return cls(
            *(
                name,
                fit.data.label,
                time,
                site.astype(str),
                observed,
                pd.factorize(site)[0],
                "station",
            ),
            losses,
            float(covered(ndtr(found.quantile_residual.to_numpy()), 90).mean()),
            _measure(fit.family),
            "values, each left out in turn",
        )

    @classmethod
    def read(cls, name: str, folder: Path) -> "Withheld":
        fit, path = Fitted(folder), folder / validation.NAME
        if not path.exists():
            raise InputError(
                f"{name}: this fit has no scores. Add a validation section, and run it again."
            )
        if not validation.is_current(fit):
            raise InputError(
                f"{path}: these scores are left from an earlier fit. Run the study again with a "
                "validation section."
            )
        with netcdf.opened(path) as file:
            found = {key: netcdf.get(file, key) for key in file.variables}
            settings = ValidationSettings(**json.loads(file.settings).get("validation") or {})
        time, site, observed = found["time"], found["site"], found["observed"]
        order = np.lexsort((observed, site, time))
        steps, ids = (
            np.searchsorted(fit.data.times, time) - found.get("target_lead", 0),
            fit.data.sites.ids,
        )
        index = np.argsort(ids)[np.searchsorted(ids, site, sorter=np.argsort(ids))]
        cluster, clustered_by = validation.clusters(fit.data, steps, index, settings)
        return cls(
            *(name, fit.data.label, time[order], site[order], observed[order], cluster[order]),
            clustered_by,
            {score: loss[order] for score, loss in validation.losses(found).items()},
            float(found["coverage_90"][0]),
            _measure(fit.family),
        )

    @property
    def clusters(self) -> int:
        return int(self.cluster.max()) + 1


def _measure(family: Likelihood) -> str:
    if family.whole or not family.atom:
        return "a probability" if family.whole else "a density"
    limit = family.limit if isinstance(family, Censored) else 0
    return f"a probability {f'below {limit:g}' if limit else 'at zero'} and a density above"


def read_all(names: Sequence[str], folders: Sequence[Path]) -> list[Withheld]:
    """Names that repeat are numbered."""
    if len(folders) < 2:
        raise InputError("compare: give at least two fits.")
    names = [f"{n} ({k})" if names.count(n) > 1 else n for k, n in enumerate(names, 1)]
    withheld = any((folder / validation.NAME).exists() for folder in folders)
    read = Withheld.read if withheld else Withheld.left_out
    fits = [read(name, folder) for name, folder in zip(names, folders, strict=True)]
    for other in fits[1:]:
        _check_same(fits[0], other)
    return fits


def _check_same(first: Withheld, other: Withheld) -> None:
    both = f"{first.name} and {other.name}"
    if not (np.array_equal(first.site, other.site) and _same_times(first.time, other.time)):
        raise InputError(
            f"{both} are scored on different values: {_extent(first)}, against {_extent(other)}. "
            f"{_SAME_SETTINGS}"
        )
    slack = 1e-6 * float(abs(first.observed).max())
    if (differs := abs(first.observed - other.observed) > slack).any():
        row = int(np.argmax(differs))
        raise InputError(
            f"{both} are on different scales, or have different data: the first value that "
            f"differs, at site {first.site[row]}, is {first.observed[row]:g} ({first.label}) "
            f"against {other.observed[row]:g} ({other.label}). Give both studies the same data, "
            "units and data.transform."
        )


def _same_times(first: Array, other: Array) -> bool:
    return (first.dtype.kind == "M") == (other.dtype.kind == "M") and np.array_equal(first, other)


def _extent(fit: Withheld) -> str:
    return f"{len(fit.site):,} at {len(set(fit.site)):,} sites and {len(set(fit.time)):,} times"


def table(fits: Sequence[Withheld]) -> pd.DataFrame:
    """By fit and score: its `value`, the `difference` from the first, its `se` and a `verdict`."""
    rows = {}
    for fit in fits:
        for score, loss in fit.losses.items():
            against = (np.nan, np.nan, "") if fit is fits[0] else _against(fits[0], fit, score)
            rows[fit.name, score] = (scores.score(score, loss), *against)
        rows[fit.name, "coverage_90"] = (fit.coverage, np.nan, np.nan, "")
    index = pd.MultiIndex.from_tuples(list(rows), names=["fit", "score"])
    return pd.DataFrame(list(rows.values()), index, ["value", "difference", "se", "verdict"])


def _against(first: Withheld, other: Withheld, score: str) -> tuple[float, float, str]:
    """A difference is clear if its 95% interval, by Student's t, leaves out zero."""
    if score not in first.losses or (score == "log_score" and first.measure != other.measure):
        return np.nan, np.nan, INCOMPARABLE
    difference, se = scores.difference(
        score, other.losses[score], first.losses[score], first.cluster
    )
    if not np.isfinite(se):
        return difference, se, NO_SE
    clear = abs(difference) > stdtrit(first.clusters - 1, 0.975) * se
    return difference, se, (BETTER if difference < 0 else WORSE) if clear else UNCLEAR
