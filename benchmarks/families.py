"""Rain at withheld stations."""

import numpy as np
from scipy.special import ndtri

import parsinv
from benchmarks.common import WORK, Rows, Settings, artifact, size, ushcn, whole_workflow

_LEVELS = (50, 90, 99)


def _run(study: Settings) -> tuple[parsinv.Fit, str]:
    run, fit = whole_workflow(study), parsinv.Fit(WORK / "results" / study["name"])
    state = "converged" if fit.converged else "NOT converged"
    return fit, f"{run.seconds:.0f} s; {run.gigabytes:.2f} GB a rank; {state}"


def _coverage(study: Settings) -> str:
    with artifact(study, "validation") as found:
        if "pit" in found:
            shares = [np.mean(abs(found.pit.values - 0.5) <= level / 200) for level in _LEVELS]
        else:
            z = (abs(found.observed - found["mean"]) / found.observation_sd).values
            shares = [np.mean(z <= ndtri(0.5 + level / 200)) for level in _LEVELS]
    return "50, 90 and 99% intervals cover " + ", ".join(f"{share:.1%}" for share in shares)


def rain(quick: bool) -> Rows:
    for family in ("censored", "tweedie"):
        study = ushcn(f"rain-{family}", "prcp-2012", 300 if quick else 900, {"element": "PRCP"})
        study |= {"model": {"family": family}, "validation": {}}
        fit, cost = _run(study)
        model, baseline = fit.scores.loc["model"], fit.scores.loc["baseline"]
        scores = (
            f"{name} {model[name]:.4g} against {baseline[name]:.4g} "
            f"(se {model[f'{name}_difference_se']:.2g})"
            for name in ("crps", "brier", "rmse")
        )
        with artifact(study, "validation") as found:
            least = f"least expected amount {float(found['mean'].min()):.1g} mm"
        yield f"Rain, {family}: {size(study)}", "; ".join([cost, *scores, _coverage(study), least])
