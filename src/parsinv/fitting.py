"""Fits from Python, on the same code and the same files as the workflow's stages."""

import os
import tempfile
import weakref
from collections.abc import Mapping
from contextlib import ExitStack
from functools import partial
from numbers import Integral
from pathlib import Path
from typing import Any

import pandas as pd

from parsinv.artifacts import stage_warnings
from parsinv.artifacts.netcdf import Provenance, refuse_newer
from parsinv.data.tables.table import observations_from
from parsinv.data.tables.tabular import from_table
from parsinv.errors import InputError
from parsinv.fit_results import SAVED, Fit
from parsinv.model.formula.formula import pointing
from parsinv.results.scores import comparison
from parsinv.stages import ingest
from parsinv.study import load_study, parse_study
from parsinv.study.sources import Table
from parsinv.workflow.child import run_child
from parsinv.workflow.table import STAGES, fitting_stages

_TEMPORARY = "parsinv-fit-"
_SECTIONS = ("data", "mesh", "model", "inference", "optimizer", "validation")


def fit(table: Any, *, folder: str | Path | None = None, **sections: Any) -> Fit:
    """Fit a pandas or xarray table with a row for each site and time, in this process.

    It uses one rank and writes no report. For several cores or GHCN, see `run`.

    Args:
        table: With the columns `time`, `value`, `lon`, `lat` and optionally `site`, unless
            `data={"columns": …}` names others.
        folder: Where to keep the results. By default they last as long as the `Fit`.
        **sections: `data`, `mesh`, `model`, `inference`, `optimizer` and `validation`,
            each a dict with the keys that it has in a study.

    Returns:
        The finished fit. Print it, and read its verdict first.

    Raises:
        InputError: If the table or a setting cannot be used.
        NumericalError: If a factorisation or a solve fails.

    Example:
        >>> fit = parsinv.fit(
        ...     pandas.read_csv("example.csv"),
        ...     data={"columns": {"site": "station", "time": "date", "value": "temperature"}},
        ...     model={"covariates": ["elevation"], "terms": ["site", "surface"]},
        ... )
    """
    if unknown := set(sections) - set(_SECTIONS):
        raise InputError(
            f"fit: unknown argument {unknown.pop()!r}. The sections are {', '.join(_SECTIONS)}."
        )
    if folder is not None:
        refuse_newer(*(Path(folder, name) for name in SAVED))
    data = {**sections.get("data", {}), "source": "table"}
    study = parse_study({"name": "fit", **sections, "data": data}, "fit")
    assert isinstance(study.data, Table)

    # Earlier results in `folder` are replaced only by a whole fit.
    work = tempfile.TemporaryDirectory(prefix=_TEMPORARY)
    try:
        first = STAGES["ingest"]
        with stage_warnings.recording(Path(work.name), first.name, first.makes(study)) as warnings:
            provenance = Provenance(first.settings(study), warnings=warnings)
            with pointing(study.model.formula):
                readers = [partial(from_table, table, "the table")]
                observations = observations_from(
                    readers, study.data, study.ingested, study.model.family
                )
            ingest.save(first.view(study), Path(work.name), provenance, observations, {})
        for stage in fitting_stages(study):
            stage.run(study, Path(work.name))
        result = Fit(work.name)
        if folder is not None:
            result = result.save(folder)
    except BaseException:
        work.cleanup()
        raise
    release = weakref.finalize(result, work.cleanup)
    if folder is not None:
        release()
    return result


def run(study: str | Path | Mapping[str, Any], *, cores: int | None = None) -> Fit:
    """Run a study's whole workflow, as `parsinv run` does, and open its results.

    Unlike `fit`, it takes any source of data, GHCN included, uses several cores, and writes the
    maps and the report. It prints a line for each stage. An interrupt stops the work, and the same
    call continues from there: only the stages whose settings or inputs changed are repeated.

    Args:
        study: A YAML file, or a dict with the same keys. Paths in it start from the working folder.
        cores: How many to use. By default, all.

    Returns:
        The fit in `results/NAME` under the working folder.

    Raises:
        InputError: If the study's settings cannot be used.
        ParsinvError: With the command's message, if the run fails.

    Example:
        >>> fit = parsinv.run("example.yaml", cores=2)
    """
    if cores is not None and (not isinstance(cores, Integral) or cores < 1):
        raise InputError(f"run: cores must be a whole number of at least 1, not {cores!r}.")
    cores = None if cores is None else int(cores)
    if isinstance(study, str | os.PathLike):
        checked = load_study(path := Path(study).expanduser())
        run_child(path, cores)
    else:
        checked = parse_study(study, "the study")
        with tempfile.TemporaryDirectory() as work:
            path = Path(work, "study.yaml")
            path.write_text(checked.model_dump_json(exclude_defaults=True), "utf-8")
            run_child(path, cores)
    return Fit(checked.folder)


def compare(*fits: Fit | str | Path) -> pd.DataFrame:
    """Score fits on the same withheld data, and set each against the first.

    Args:
        *fits: Two or more, each a `Fit` or a folder of results. They need the same `data` and
            `validation` sections. If none withheld anything, each value is left out in turn.

    Returns:
        A row for each `fit` and `score`: `rmse`, `mae`, `crps`, `log_score` and, where zero has a
        probability, `brier`, in all of which lower is better; and `coverage_90`. The columns are
        the `value`, its `difference` from the first fit's, the `se` of that, clustered by station
        or block, and a `verdict`. That is `better` or `worse` if the difference's 95% interval
        leaves out zero, and else `unclear`. It is `no se` with a single cluster, and
        `incomparable` for a score that the first fit lacks, or a density against a probability.

    Raises:
        InputError: If a fit has no scores of its own, or the withheld values differ.

    Example:
        >>> parsinv.compare("results/gaussian", "results/student")
    """
    if not all(isinstance(one, Fit | str | os.PathLike) for one in fits):
        raise InputError("compare: give each Fit or folder as an argument, as in compare(a, b).")
    folders = [one.folder if isinstance(one, Fit) else Path(one) for one in fits]
    names = [folder.resolve().name for folder in folders]
    names = [f"fit {k}" if n.startswith(_TEMPORARY) else n for k, n in enumerate(names, 1)]
    with ExitStack() as stack:
        for one in fits:
            if isinstance(one, Fit):
                stack.enter_context(one._fit.unchanged())
        return comparison.table(comparison.read_all(names, folders))
