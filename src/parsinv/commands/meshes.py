"""`parsinv meshes`: a study's results on a coarser and on a finer mesh, beside its own."""

import shutil
import tempfile
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from parsinv.artifacts import observations
from parsinv.artifacts.hyperparameters import Z_95
from parsinv.base.progress import log, quietly
from parsinv.data.clock import describe
from parsinv.errors import InputError
from parsinv.linalg.parallel import Team
from parsinv.report.figures.style import number
from parsinv.results.fitted import Fitted
from parsinv.results.samples import some_rows
from parsinv.results.sums.cells import reader_for
from parsinv.results.sums.totals import total
from parsinv.study import Study, load_study, parse_study
from parsinv.workflow.outdated import Audit
from parsinv.workflow.table import fitting_stages

_ROWS = 2000  # They give a median move to a few per cent.
_MEANS = "expected values at the data"


def run(path: Path, nodes: Sequence[int]) -> None:
    study = load_study(path)
    if not study.folder.is_dir() or Audit(study).refits:
        raise InputError(f"{path}: its fit is missing or outdated. Run `parsinv run` first.")
    own = Fitted(study.folder)
    count = len(own.domain.mesh.nodes)
    others = [_remeshed(study, n) for n in nodes or (max(count // 2, 12), 2 * count)]
    with quietly():
        found = {count: _results(own, study)}
    for other in others:
        log.info("meshes: fitting on about %s nodes", f"{other.mesh.nodes:,}")
        with tempfile.TemporaryDirectory(dir=study.folder) as work, quietly():
            shutil.copyfile(study.folder / observations.NAME, Path(work, observations.NAME))
            for stage in fitting_stages(other):
                if stage.name not in ("folds", "validate"):
                    stage.run(other, Path(work))
            fit = Fitted(Path(work))
            found.setdefault(len(fit.domain.mesh.nodes), _results(fit, study))
    print("\n".join(_lines(dict(sorted(found.items())), count)))


def _remeshed(study: Study, nodes: int) -> Study:
    settings = study.model_dump(mode="json", exclude_defaults=True)
    mesh = settings.get("mesh", {}) | {"nodes": nodes, "max_edge": None, "file": None}
    return parse_study(settings | {"mesh": mesh}, "--nodes")


def _results(fit: Fitted, study: Study) -> pd.DataFrame:
    """An `estimate` and its `sd`, by kind and name."""
    rows = {}
    for part, prefix in zip(fit.parts, ("", "presence: "), strict=False):
        found, effects = part.hyperparameters, part.projected.effects
        sds = np.ptp(found.interval, axis=0) / (2 * Z_95)
        for name, *row in zip(found.model.parameters.names, found.estimate, sds, strict=True):
            rows["hyperparameters", prefix + name] = row
        with part.opened() as posterior:
            sds = np.sqrt(posterior.effect_covariance.diagonal())
            for j in range(effects.fixed):
                rows["effects", prefix + effects.names[j]] = [posterior.effect_mean[j], sds[j]]
    if study.total:
        totals = total(fit, reader_for(study.total), study.total, Team())
        assert totals is not None
        for time, *row in zip(*(totals[n].values for n in ("time", "mean", "sd")), strict=True):
            rows["totals", describe(time)] = row
    data, rng = observations.read(fit.folder), np.random.default_rng(0)
    at = fit.at_sites(data.take(some_rows(data.starts, np.isfinite(data.value), _ROWS, rng)))
    rows |= {(_MEANS, str(k)): row for k, row in enumerate(np.c_[at["mean"], at["sd"]].tolist())}
    return pd.DataFrame(rows, ["estimate", "sd"]).T


def _lines(found: dict[int, pd.DataFrame], own: int) -> Iterator[str]:
    """A move is the whole span over the meshes, in sds of the study's own fit."""
    table = pd.DataFrame({f"{n:,} nodes": one.estimate for n, one in found.items()})
    moves = (table.max(axis=1) - table.min(axis=1)) / found[own].sd.replace(0, np.nan)
    shown = table.drop(_MEANS, level=0).map(number)
    yield shown.assign(**{"move in sds": moves.map("{:.1f}".format).replace("nan", "")}).to_string()
    yield f"\nThe {_MEANS} move by {moves[_MEANS].median():.1f} sd in the median."
    if "totals" in moves:
        worst = moves["totals"].idxmax()
        still = "hold still" if moves["totals"][worst] < 1 else "depend on the mesh"
        yield f"The totals {still}: that of {worst} moves most, by {moves['totals'][worst]:.1f} sd."
