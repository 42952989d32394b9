"""`posterior.nc`."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse as sp

from parsinv.artifacts import mesh, netcdf
from parsinv.artifacts.netcdf import Dataset, Provenance, get, put, put_rows
from parsinv.base.arrays import Array
from parsinv.linalg.rows import Rows
from parsinv.linalg.selected.tally import SelectedInverse
from parsinv.model.terms.unknowns import Unknowns
from parsinv.posterior.lasting import LastingPosterior
from parsinv.posterior.marginals import LastingMarginals, Marginals
from parsinv.posterior.prediction import Draw, Moments, Posterior

NAME = "posterior.nc"

_COPIED_STEPS = 64  # Bounds the memory.


def put_covariances(
    rows: Rows, file: Dataset | None, inverse: SelectedInverse, dtype: Any = None
) -> None:
    given = "the field's covariance given the effects"
    put_rows(
        rows,
        file,
        "covariance",
        "time pair",
        inverse.same,
        dtype,
        long_name=f"{given}: nodes, edges",
    )
    put_rows(
        rows,
        file,
        "next_covariance",
        "time next_pair",
        inverse.following,
        dtype,
        long_name=f"{given}, with the next time: nodes, edges, reversed edges",
    )


def write(
    folder: Path,
    provenance: Provenance,
    rows: Rows,
    result: Marginals,
    domain: mesh.Domain,
    knots: Array,
    effects: list[str],
    units: str,
    integrated: str = "",
    **attributes: Any,
) -> None:
    """`integrated` says how θ's uncertainty entered, if it did."""
    if result.lasting:
        attributes |= {"format_version": 2, "lasting_probes": result.lasting.probes}
    if result.mode:
        attributes["format_version"] = 2
    if integrated:  # An older reader would draw samples at the mode of θ.
        attributes |= {"format_version": 3, "integration": integrated}
    with netcdf.create_together(rows, folder / NAME, provenance, **attributes) as file:
        about = {"units": units}
        if file is not None:
            about |= mesh.put_for_viewers(file, domain)
            put(file, "time", "time", knots)
            put(file, "effect", "effect", effects)
            put(file, "effect_mean", "effect", result.effect_mean)
            put(file, "effect_sd", "effect", np.sqrt(np.diag(result.effect_covariance)))
            put(file, "effect_covariance", "effect other_effect", result.effect_covariance)
        fields = {
            "field_mean": (result.mean, "posterior mean of the field"),
            "field_sd": (result.sd, "posterior sd of the field"),
            "field_sd_error": (result.sd_error, "Monte Carlo standard error of field_sd"),
        }
        for name, (values, label) in fields.items():
            put_rows(rows, file, name, "time node", values, long_name=label, **about)
        label = "fall in the field's mean for a unit rise in the effect"
        # A variance is a sum of all these, so none needs more digits than the cross covariances.
        dtype, loading = result.lasting.cross.dtype if result.lasting else float, result.loading
        put_rows(rows, file, "effect_loading", "effect time node", loading, dtype, long_name=label)
        put_covariances(rows, file, result.inverse, dtype)
        if result.lasting:
            _put_lasting(rows, file, result.lasting)
        if result.mode:
            _put_mode(rows, file, result.mode, about)
        if spread := result.spread:
            label, field = "move with θ, given the effects", spread.field.astype(np.float32)
            put_rows(rows, file, "field_spread", "axis time node", field, long_name=label)
            if file is not None and result.lasting:
                put(file, "lasting_spread", "axis lasting", spread.lasting, long_name=label)


def write_continued(
    folder: Path,
    source: Path,
    provenance: Provenance,
    knots: Array,
    tail: Moments,
    anchor: int,
    whole: int,
) -> None:
    """A copy of that in `source`, on the `knots`, whose last steps are the `tail`. What the tail
    lacks stays, beyond the step `anchor`, as it is there. `whole` is as in `whole_through`.
    """
    with netcdf.opened(source / NAME) as old:
        root = np.linalg.cholesky(get(old, "effect_covariance"))
        given = tail.same[:, : tail.mean.shape[1]]
        sd = np.sqrt(given + (np.tensordot(root.T, tail.loading, 1) ** 2).sum(axis=0))
        names = "field_mean", "effect_loading", "covariance", "next_covariance"
        changed, first = (
            dict(zip(names, tail, strict=False)) | {"field_sd": sd},
            len(knots) - len(sd),
        )
        about = {name: old.getncattr(name) for name in old.ncattrs()} | {"whole_through": whole}
        with netcdf.create(folder / NAME, provenance, **about) as file:
            put(file, "time", "time", knots)
            for name, variable in old.variables.items():
                if name == "time":
                    continue
                sizes = {
                    d: len(knots) if d == "time" else len(old.dimensions[d])
                    for d in variable.dimensions
                }
                own = {n: variable.getncattr(n) for n in variable.ncattrs() if n != "_FillValue"}
                copy = netcdf.declare(file, name, sizes, variable.dtype, **own)
                if "time" not in sizes:
                    copy[...] = variable[...]
                    continue
                for start in range(0, first, _COPIED_STEPS):
                    steps = slice(start, min(start + _COPIED_STEPS, first))
                    copy[..., steps, :] = variable[..., steps, :]
                carried = np.minimum(np.arange(len(sd)), anchor - first)
                copy[..., first:, :] = (
                    changed[name]
                    if name in changed
                    else variable[..., first : anchor + 1, :][..., carried, :]
                )


def whole_through(folder: Path) -> int | None:
    """After an update: the last step with values that a whole posterior was computed for."""
    with netcdf.opened(folder / NAME) as file:
        return int(file.whole_through) if "whole_through" in file.ncattrs() else None


def _put_mode(rows: Rows, file: Dataset | None, mode: Draw, about: dict[str, str]) -> None:
    label = "Laplace mode"
    put_rows(rows, file, "field_mode", "time node", mode.field, long_name=label, **about)
    if file is not None:
        put(file, "effect_mode", "effect", mode.effects, long_name=label)
        if len(mode.lasting):
            put(file, "lasting_mode", "lasting", mode.lasting, long_name=label)


def _put_lasting(rows: Rows, file: Dataset | None, result: LastingMarginals) -> None:
    given = "covariance given the effects"
    if file is not None:
        own, entries = result.posterior, result.posterior.covariance.tocoo()
        first = own.unknowns.starts[:-1]
        put(file, "component_start", "component", first, long_name="first index along lasting")
        put(file, "lasting_mean", "lasting", own.mean, long_name="posterior mean")
        put(file, "lasting_sd", "lasting", result.sd, long_name="posterior sd")
        label = "fall in the mean for a unit rise in the effect"
        put(file, "lasting_loading", "effect lasting", own.loading, long_name=label)
        put(file, "lasting_row", "lasting_pair", entries.row.astype(np.int32))
        put(file, "lasting_column", "lasting_pair", entries.col.astype(np.int32))
        put(file, "lasting_covariance", "lasting_pair", entries.data, long_name=given)
    label = f"{given} of the field with the lasting terms"
    put_rows(rows, file, "cross_covariance", "time slot", result.cross, long_name=label)


def _get_lasting(file: Dataset, unknowns: Unknowns, centre: str) -> LastingPosterior:
    mean, loading, row, column, values = (
        get(file, f"lasting_{name}") for name in (centre, "loading", "row", "column", "covariance")
    )
    covariance = sp.csr_array((values, (row, column)), (unknowns.size,) * 2)
    return LastingPosterior(unknowns, mean, loading, covariance)


@contextmanager
def opened(
    folder: Path, unknowns: Unknowns | None = None, mode: bool = False
) -> Iterator[Posterior]:
    """The lasting terms are read if their `unknowns` are given. `mode` centres it there."""
    with netcdf.opened(folder / NAME) as file:
        centre = "mode" if mode and "field_mode" in file.variables else "mean"

        def moments(steps: slice) -> Moments:
            names = [f"field_{centre}", "effect_loading", "covariance", "next_covariance"]
            parts = (file[name][..., steps, :].astype(float, copy=False) for name in names)
            mean, loading, same, following = parts
            cross = file["cross_covariance"][steps] if unknowns else None
            return Moments(mean, loading, same, following, cross)

        def spread(steps: slice) -> Draw:
            field = file["field_spread"][:, steps]
            none = np.zeros((len(field), 0))
            return Draw(field, get(file, "lasting_spread") if unknowns else none, none)

        effects = get(file, f"effect_{centre}"), get(file, "effect_covariance")
        lasting = _get_lasting(file, unknowns, centre) if unknowns else None
        yield Posterior(moments, *effects, lasting, spread if "axis" in file.dimensions else None)
