"""Purely spatial studies: the competition of Heaton et al. (2019), and growth with size."""

import json
import sys
import time
from importlib.metadata import version
from importlib.util import find_spec

import numpy as np
import pandas as pd

import parsinv
from benchmarks.common import WORK, Rows, Settings, real_data, timed
from benchmarks.peer_fits import KNOWN, PREDICTED, WANTED
from parsinv.base.arrays import Array
from parsinv.data.geography.frame import Frame
from parsinv.scoring.scores import gaussian_losses

_ONE, _TWO = ["surface"], ["surface", "surface2"]
_CANDIDATES = [(4.0, terms, aniso) for terms in (_ONE, _TWO) for aniso in (False, True)]
_CANDIDATES += [(2.0, _TWO, True), (1.6, _TWO, True)]
_CHOSEN = _CANDIDATES[-1]
"""By part `satellite-choice`, which sees no value of a test pixel."""


def _sections(edge: float, terms: list[str], anisotropy: bool) -> Settings:
    model = {"type": "none", "terms": terms, "anisotropy": anisotropy, "between_nodes": True}
    return {"mesh": {"max_edge": edge}, "model": model | {"formula": "easting + northing"}}


def _pixels() -> pd.DataFrame:
    return pd.read_csv(real_data("satellite") / "temperatures.csv.gz")


def _scores(observed: Array, mean: Array, sd: Array) -> str:
    error = observed - mean
    crps, covered = gaussian_losses(error, sd)[0].mean(), np.mean(abs(error) < 1.96 * sd)
    sizes = f"RMSE {np.sqrt(np.mean(error**2)):.3f}, MAE {abs(error).mean():.3f}"
    return f"{sizes}, CRPS {crps:.3f}; 95% covers {covered:.1%}"


def choice(quick: bool) -> Rows:
    """The test's clouds, turned upside down, hide training pixels in gaps of the same sizes."""
    pixels = _pixels()
    row, column = (np.unique_inverse(pixels[axis].round(3))[1] for axis in ("lat", "lon"))
    clouds = np.zeros((row.max() + 1, column.max() + 1), bool)
    clouds[row, column] = pixels.part == "test"
    hidden, train = clouds[::-1][row, column], pixels.part == "train"
    known, new = pixels[train & ~hidden], pixels[train & hidden]
    for edge, terms, anisotropy in _CANDIDATES[: 2 if quick else None]:
        found = parsinv.fit(known, **_sections(edge, terms, anisotropy)).predict(new)
        name = f"{' + '.join(terms)}{', anisotropic' * anisotropy}, edges of {edge:g} km"
        yield name, _scores(new.value.to_numpy(), found["mean"].values, found.observation_sd.values)


def satellite(quick: bool, with_peers: bool = False) -> Rows:
    pixels, folder = _pixels(), WORK / "results" / "satellite"
    places = pixels[["lon", "lat"]].to_numpy()
    pixels[["east_km", "north_km"]] = Frame.for_lon_lat(places, "plane").to_model(places)
    test = pixels[pixels.part == "test"]
    folder.mkdir(parents=True, exist_ok=True)
    pixels[pixels.part == "train"].to_parquet(folder / KNOWN, index=False)
    test.drop(columns="value").to_parquet(folder / WANTED, index=False)
    peers = {"parsinv": ("parsinv", _sections(*(_CANDIDATES[0] if quick else _CHOSEN)))}
    if with_peers and find_spec("gpboost"):
        for name, kind in (("", "matern"), (", exponential", "exponential")):
            peers[f"GPBoost {version('gpboost')}{name}"] = "gpboost-spatial", {"covariance": kind}
    for name, (package, settings) in peers.items():
        words = "benchmarks.peer_fits", folder, package, json.dumps(settings)
        run = timed(sys.executable, "-m", *words, OMP_NUM_THREADS="2")
        scores = _scores(test.value.to_numpy(), *np.load(folder / PREDICTED))
        yield name, f"{scores}; {run.seconds:.0f} s, {run.gigabytes:.2f} GB"


def growth(quick: bool) -> Rows:
    """A square of ten times the area, with the same density of points and nodes."""
    rng, seconds = np.random.default_rng(0), list[float]()
    for count in (1_000, 1_000, 10_000) if quick else (1_000, 20_000, 200_000):
        x, y = points = rng.uniform(0, np.sqrt(count), (2, count))
        waves, phases = rng.standard_t(2, (300, 2)) / 10, rng.uniform(0, 2 * np.pi, 300)
        signal = sum(
            np.cos(wave @ points + phase) for wave, phase in zip(waves, phases, strict=True)
        )
        table = pd.DataFrame({"x": x, "y": y, "value": signal / 12 + 0.3 * rng.normal(size=count)})
        began = time.process_time()
        fit = parsinv.fit(table, data={"columns": {"x": "x", "y": "y"}}, mesh={"max_edge": 1.6})
        fit.predict(table)
        seconds.append(time.process_time() - began)
        if len(seconds) > 1:  # The first loads the kernels.
            ratio = f", {seconds[-1] / seconds[-2]:.1f} times as long" * (len(seconds) > 2)
            size = f"{count:,} points, {fit.field.sizes['node']:,} nodes"
            yield size, f"{seconds[-1]:.1f} s to fit and predict{ratio}"
