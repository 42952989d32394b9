"""The verdict's checks on the validation scores."""

from collections.abc import Iterator, Mapping

import numpy as np

from parsinv.artifacts import netcdf
from parsinv.base.arrays import Array
from parsinv.base.progress import note
from parsinv.results.fitted import Fitted
from parsinv.results.samples import revisited
from parsinv.results.scores import validation
from parsinv.scoring.scores import COMPARISONS, FAMILY_SCORES, SCORES
from parsinv.study.sources import Ghcn

_CLEARLY = 2.0
"""In standard errors."""

_LEAST_COVERAGE = 0.87  # Of 90% intervals. Gaussian ones are then 8% too narrow.
_FEW_STATIONS = 10  # With fewer clusters, their standard error is itself off by a quarter.


def skill(fit: Fitted) -> Iterator[str]:
    if not validation.is_current(fit):
        return
    with netcdf.opened(fit.folder / validation.NAME) as file:
        names = {*SCORES, *COMPARISONS, *FAMILY_SCORES} & file.variables.keys()
        found = {name: netcdf.get(file, name) for name in names}
        converged = netcdf.get(file, "fold_converged") if "fold" in file.dimensions else np.ones(0)
        baseline = "persistence" if "lead" in file.dimensions else "inverse-distance interpolation"
        count = file.clusters if getattr(file, "clustered_by", "") == "station" else np.inf
    few = ""
    if count < _FEW_STATIONS and not len(converged):
        few = f" But these values are at only {count} of the stations; validation.folds scores all."
    yield from (warning + few for warning in (*_loss(fit, found, baseline), *_coverage(fit, found)))
    if not converged.all():
        yield (
            f"The optimiser did not converge in {np.sum(converged == 0)} of {len(converged)} "
            "folds, so the scores may be off. The file logs/folds.log says why."
        )


def _loss(fit: Fitted, found: Mapping[str, Array], baseline: str) -> Iterator[str]:
    """A clear loss is a warning, and any in the first score a note. The MAE rewards the
    median, so it does not judge the mean of skewed values.
    """
    names = ("crps", "rmse", "brier") if "crps_difference" in found else ("rmse", "mae")
    gaps = {
        name: (found[f"{name}_difference"][0], found[f"{name}_difference_se"][0])
        for name in names
        if name in found
    }
    clear = any(difference > _CLEARLY * error for difference, error in gaps.values())
    if clear or gaps[names[0]][0] > 0:
        figures = (validation.against_baseline(n, found[n], *gap) for n, gap in gaps.items())
        yield note(
            f"The model loses to {baseline} on the withheld values"
            f"{'' if clear else ', though that may be chance'}: {'; '.join(figures)}. "
            f"Try {_remedies(fit)}.",
            unless=clear,
        )


def _coverage(fit: Fitted, found: Mapping[str, Array]) -> Iterator[str]:
    share, error = found["coverage_90"][0], found["coverage_90_se"][0]
    if share < _LEAST_COVERAGE and share + _CLEARLY * error < 0.9:
        yield (
            f"The intervals are too narrow: those of 90% cover {share:.1%} of the withheld values "
            f"(se {error:.1%}). Try {_remedies(fit)}."
        )


def _remedies(fit: Fitted) -> str:
    """What the study does not do yet."""
    data, model = fit.study.data, fit.study.model
    remedies = []
    if model.fixed.given():
        remedies.append("freeing model.fixed")
    if not model.lasting:
        own = "[site, surface]" if revisited(fit) else "[surface]"
        remedies.append(f"model.terms: {'climate' if data.source == 'ghcn' else own}")
    if isinstance(data, Ghcn) and not data.aligns:
        remedies += ["data.align_days: true"] * data.model_copy(update={"align_days": True}).aligns
    others = "other model.terms or model.covariates, another model.type, or a lower mesh.max_edge"
    return ", or ".join(remedies) or others
