"""sdmTMB's fits of the cod with a smooth, anisotropy and a walk, on its own mesh."""

import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.linalg import expm

import parsinv
from benchmarks.common import Rows, Settings, real_data

MODELS: dict[str, Settings] = {
    "R3": {"formula": "density ~ 0 + factor(year) + s(depth)"},
    "R4": {
        "formula": "density ~ 0 + factor(year) + depth_scaled + depth_scaled2",
        "anisotropy": True,
    },
    "R6": {"formula": "density ~ depth_scaled2 + (1 | year) + rw(depth_scaled)"},
}
_THEIR_SECONDS = {"R3": 8.3, "R4": 5.0, "R6": 3.1}
_THEIR_NAMES = {"dispersion": "phi", "power": "tweedie_p", "surface_sd": "sigma_O"}
_THEIR_NAMES |= {"surface_range": "range", "intercept": "(Intercept)"}


def fitted(name: str) -> parsinv.Fit:
    return on_their_mesh({"family": "tweedie", "type": "none", "terms": ["surface"]} | MODELS[name])


def on_their_mesh(model: Settings, which: str = "pcod") -> parsinv.Fit:
    folder = real_data("surveys")
    nodes, faces = (
        pd.read_csv(folder / "sdmtmb" / f"{which}_mesh_{x}.csv") for x in ("nodes", "triangles")
    )
    with tempfile.TemporaryDirectory() as work:
        np.savez(mesh := Path(work, "mesh.npz"), nodes=nodes.to_numpy(), faces=faces.to_numpy() - 1)
        return parsinv.fit(
            pd.read_csv(folder / "pcod.csv"),
            data={"columns": {"x": "X", "y": "Y", "time": "year"}},
            mesh={"file": mesh},
            model=model,
        )


def gaps(name: str, fit: parsinv.Fit) -> pd.Series:
    """Ours less theirs, in their standard errors, for all that has one and means the same."""
    ours = pd.concat([fit.hyperparameters.estimate, fit.effects["mean"]]).rename(_THEIR_NAMES)
    ours.index = ours.index.str.replace("year=", "factor(year)").str.replace(
        r"year\[(\d+)]", r"fyear_\1", regex=True
    )
    if name == "R3":
        for depth, mean, _ in fit.smooth("depth", range(30, 411, 20)).to_numpy():
            ours[f"link_2003_at_depth_{depth:.0f}"] = ours["factor(year)2003"] + mean
    if name == "R4":
        first, second = np.log(ours[["anisotropy_x", "anisotropy_diagonal"]])
        tensor = expm(np.array([[first, second], [second, -first]]))
        ours["ln_H_input_1"], ours["ln_H_input_2"] = np.log(tensor[0, 0]), tensor[0, 1]
    if name == "R6":
        for year, mean, _ in fit.smooth("depth_scaled").to_numpy():
            ours[f"depth_scaled_{year:.0f}"] = mean
    theirs = pd.read_csv(real_data("surveys") / "sdmtmb" / "estimates.csv", index_col="parameter")
    theirs = theirs[theirs.fit == name].dropna().drop("sdepth", errors="ignore")
    return (ours[theirs.index] - theirs.estimate) / theirs.se


def formulas(quick: bool) -> Rows:
    fitted("R6")  # Loads the kernels.
    for name in MODELS:
        began = time.process_time()
        fit = fitted(name)
        seconds, found = time.process_time() - began, gaps(name, fit).abs()
        worst = f"{len(found)} estimates, at most {found.max():.2f} se off ({found.idxmax()})"
        yield name, f"{worst}; {seconds:.1f} s against {_THEIR_SECONDS[name]}"
