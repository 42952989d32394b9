"""Rain, and temperatures with heavy tails, at withheld stations."""

import numpy as np
from scipy.special import ndtri

import parsinv
from benchmarks.common import WORK, Rows, Settings, artifact, size, ushcn, whole_workflow
from benchmarks.weather import climate_study

_LEVELS = (50, 90, 99)
_NOISES: dict[str, Settings] = {
    "gaussian": {},
    "student-4": {"family": "student", "fixed": {"dof": 4}},
    "student": {"family": "student"},
}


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


def student(quick: bool) -> Rows:
    for element, year in [("TMAX", "2012"), ("TMIN", "2009")][: 1 if quick else 2]:
        for family in list(_NOISES)[: None if element == "TMAX" else 2]:
            study = climate_study(element, year, quick)
            study["name"] = f"{family}-{element}"
            study["model"] |= _NOISES[family]
            fit, cost = _run(study)
            found = fit.scores.loc["model"]
            scores = (f"{name} {found[name]:.4g}" for name in ("rmse", "mae", "crps", "log_score"))
            yield f"{element} {year}, {family}", "; ".join([cost, *scores, _coverage(study)])
