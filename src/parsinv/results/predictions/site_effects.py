"""What sets each site apart from its surroundings."""

import csv
from pathlib import Path

import numpy as np
import pandas as pd

from parsinv.artifacts import netcdf, posterior
from parsinv.artifacts.coordinates import coordinates
from parsinv.artifacts.netcdf import get
from parsinv.artifacts.spreadsheet import defused, rounded
from parsinv.base.atomic import atomic
from parsinv.errors import InputError
from parsinv.results.fitted import Fitted


def site_components(fit: Fitted) -> dict[str, int]:
    """The first unknown of each component that has one for every site, plain `site` first."""
    found, unknowns = fit.projected.components, fit.unknowns
    if not (found and unknowns and unknowns.on_sites.any()):
        raise InputError("this fit has no site effects. Add site to model.terms.")
    own = sorted(np.flatnonzero(unknowns.on_sites), key=lambda k: found.names[k] != "site")
    return {found.names[k]: int(unknowns.starts[k]) for k in own}


def site_effects(fit: Fitted) -> pd.DataFrame:
    """The sites in the fit, by falling |mean| / sd.

    `mean` and `sd` belong to the first of `site_components`, and the others follow by name.
    Under a link, `scale` names it.
    """
    sites, starts = fit.data.sites, site_components(fit)
    assert fit.projected.components
    table = pd.DataFrame(index=pd.Index(sites.ids, name="site"))
    if sites.names is not None:
        table["name"] = sites.names
    for name, (_, values, _) in coordinates("site", sites.coordinates, sites.geographic).items():
        table[name] = values
    with netcdf.opened(fit.folder / posterior.NAME) as file:
        moments = {part: get(file, f"lasting_{part}") for part in ("mean", "sd")}
    for number, (name, start) in enumerate(starts.items()):
        for part, values in moments.items():
            table[f"{name}_{part}" if number else part] = values[start : start + len(table)]
    table.insert(list(table).index("sd") + 1, "count", fit.projected.components.counts)
    if fit.scale().linked:
        table["scale"] = fit.family.link.name
    table = table[table["count"] > 0]
    return table.iloc[np.argsort(-abs(table["mean"] / table["sd"]).to_numpy(), kind="stable")]


def write_csv(table: pd.DataFrame, path: Path) -> None:
    """Text that a spreadsheet would take for a formula gets an apostrophe in front."""
    table = rounded(table, exact=("lon", "lat", "x", "y")).reset_index()
    for name in {"site", "name"} & set(table):
        table[name] = defused(table[name], numbers=False)
    with atomic(path) as partial:
        table.to_csv(partial, index=False, quoting=csv.QUOTE_NONNUMERIC, encoding="utf-8")
