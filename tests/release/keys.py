"""Studies that differ from a plain one in one key, and what parsinv reads from them."""

from copy import deepcopy

from parsinv.study import parse_study

PLAIN = {
    "ghcn": {"source": "ghcn", "files": ["a.dly"], "start": "2012-01-01", "end": "2012-12-31"},
    "table": {"source": "table", "files": ["a.csv"]},
    "simulated": {"source": "simulated"},
}
# What a key, or any key within a section, cannot go without.
NEEDS = {
    "data.columns.x": {"data.columns.y": "north"},
    "data.columns.y": {"data.columns.x": "east"},
    "data.truth.": {
        f"data.truth.{name}": 3 for name in ("range_space", "range_time", "sigma", "noise_sd")
    },
    "model.priors.range_space.": {"model.priors.range_space.below": 3},
    "model.priors.range_time.": {"model.priors.range_time.below": 3},
    "model.priors.sigma.": {"model.priors.sigma.above": 3},
    "model.priors.noise_sd.": {"model.priors.noise_sd.above": 3},
    "summaries.": {"summaries.regions.name": "all"},
    "total.": {"total.cells": "cells.csv"},
    "data.columns.exposure": {"model.family": "poisson"},
    "data.columns.trials": {"model.family": "binomial"},
    "data.presumed_zero": {"data.element": "PRCP"},
    "model.detection_limit": {"model.family": "censored"},
    "model.share_range": {"model.terms": ["surface"]},
    "model.presence.": {"model.family": "delta_gamma", "model.terms": ["surface"]},
    "data.crs": {"data.columns.x": "east", "data.columns.y": "north"},
    "indices.": {"indices.name": "frost_days", "prediction.grid.step": 1},
}
for section in ("model.barrier", "plots.clip", "prediction.grid.clip", "summaries.regions"):
    for name in ("layer", "where"):
        NEEDS[f"{section}.{name}"] = {f"{section}.file": "a.gpkg"}
for name in ("anisotropy_x", "anisotropy_diagonal"):
    for section in ("model.fixed", "model.priors", "optimizer.start"):
        NEEDS[f"{section}.{name}"] = {"model.anisotropy": True}
    NEEDS[f"model.priors.{name}."] = {f"model.priors.{name}.above": 3}
# The families' own parameters, with the side on which their priors have a limit.
for name, family, side, limit in [
    ("dof", "student", "below", 3),
    ("size", "negative_binomial", "below", 3),
    ("shape", "gamma", "below", 3),
    ("log_sd", "lognormal", "above", 2),
    ("dispersion", "tweedie", "above", 3),
    ("power", "tweedie", "above", 1.6),
]:
    for section in ("model.fixed", "model.priors", "optimizer.start"):
        NEEDS[f"{section}.{name}"] = {"model.family": family}
    NEEDS[f"model.priors.{name}."] = {f"model.priors.{name}.{side}": limit}
LEFT_OUT = object()
LISTS = ("regions", "indices")


def read(source, key, value=LEFT_OUT):
    """The value of the dotted `key`, in a study that has the key's section."""
    settings = {"name": "study", "data": deepcopy(PLAIN[source])}
    given = {
        k: v for start, more in NEEDS.items() if key.startswith(start) for k, v in more.items()
    }
    if key == "data.units" and value in ("mm", "inches", "tenths_mm"):
        given = {"data.element": "PRCP"}
    if key == "indices.statistic" and value in ("count", "degree_days", "first", "last", "spell"):
        given["indices.below"] = 0
    if key.startswith("data.columns") and value is LEFT_OUT:
        given = {}
    for dotted, entry in (given | {key: value}).items():
        *path, last = dotted.split(".")
        section = settings
        for name in path:
            inner = section.setdefault(name, [{}] if name in LISTS else {})
            section = inner[0] if name in LISTS else inner
        section.pop(last, None)
        if entry is not LEFT_OUT:
            section[last] = entry
    found = parse_study(settings, "study").model_dump(mode="json")
    *path, last = key.split(".")
    for name in path:
        found = found[name][0] if name in LISTS else found[name]
    return found.get(last)
