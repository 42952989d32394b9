"""Which of a fit's sites a target names."""

import numpy as np
import pandas as pd

from parsinv.base.arrays import Array
from parsinv.base.progress import log
from parsinv.results.fitted import Fitted

_ROUNDING = 0.05
"""How far a target may lie from the site that it names, in mesh edges."""


def named_sites(fit: Fitted, ids: Array, coordinates: Array) -> Array:
    """Each target's index among the sites, or -1. An id that moved stands for the position
    nearest to the target, and for its first if the target has none.
    """
    known = pd.Series(fit.data.sites.ids, dtype="str")
    spellings = pd.concat([known, known.str.replace(r"#\d+$", "", regex=True)])
    sites = pd.DataFrame({"id": spellings.to_numpy(), "site": spellings.index}).drop_duplicates()
    targets = pd.DataFrame({"id": pd.Series(ids, dtype="str"), "row": np.arange(len(ids))})
    pairs = targets[targets["id"] != ""].merge(sites)
    away = fit.domain.frame.to_model(coordinates[pairs["row"]]) - fit.sites[pairs["site"]]
    pairs["distance"] = np.nan_to_num(np.linalg.norm(away, axis=1))
    pairs = pairs.sort_values(["distance", "site"]).drop_duplicates("row")
    near = pairs["distance"] <= _ROUNDING * fit.domain.max_edge
    if not near.all():
        log.warning(
            "%s targets name a site but lie elsewhere, such as %s. They are taken as new sites.",
            f"{(~near).sum():,}",
            pairs["id"][~near].iloc[0],
        )
    site = np.full(len(ids), -1)
    site[pairs["row"][near]] = pairs["site"][near]
    return site
