"""A made-up network of daily temperatures, whose noise varies by site, region and season."""

import numpy as np
import pandas as pd
from scipy.signal import lfilter
from scipy.spatial import distance_matrix
from scipy.special import k1

FIXED = {"range_space": 900.0, "range_time": 4.0, "sigma": 4.0, "site_sd": 0.5}
SECTIONS = {
    "data": {"columns": {"x": "x", "y": "y"}},
    "mesh": {"nodes": 70, "at_sites": False},
    "inference": {"method": "auto"},
}


def model(**more):
    return {"type": "102", "terms": ["site"], "covariates": ["annual"], "fixed": FIXED, **more}


def network(sites=80, days=365, seed=0, late=0.0, uneven=1.0):
    """The west is noisier, above all in winter. Every other site is `late` by that share of a day.
    `level` is each site's own factor on the noise's sd.
    """
    rng = np.random.default_rng(seed)
    places = rng.uniform(0, 1000, (sites, 2))
    lags = np.sqrt(8) / 900 * distance_matrix(places, places).clip(1e-6)
    shocks = np.linalg.cholesky(lags * k1(lags) + 1e-9 * np.eye(sites)) @ rng.normal(
        size=(sites, days + 20)
    )
    keep = np.exp(-0.5)
    field = 4 * np.sqrt(1 - keep**2) * lfilter([1], [1, -keep], shocks)
    share = late * (np.arange(sites) % 2)[:, None]
    field = (1 - share) * field[:, 20:] + share * field[:, 19:-1]
    winter, west = np.cos(2 * np.pi * np.arange(days) / 365), 1 - places[:, :1] / 500
    level = np.exp(uneven * (0.3 * rng.normal(size=(sites, 1)) + 0.4 * west))
    scale = np.exp(uneven * (0.25 + 0.2 * west) * winter)
    error = field + level * rng.standard_t(5, field.shape) * np.sqrt(0.6)
    value = 12 - 10 * winter + 0.5 * rng.normal(size=(sites, 1)) + scale * error
    site, day = np.indices(value.shape).reshape(2, -1)
    table = {"site": [f"s{s:03}" for s in site], "x": places[site, 0], "y": places[site, 1]}
    time = pd.Timestamp("2012-01-01") + pd.to_timedelta(day, "D")
    return pd.DataFrame(table).assign(time=time, value=value.ravel(), level=level[site, 0])
