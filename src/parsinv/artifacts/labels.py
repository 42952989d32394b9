"""The `long_name` of a variable whose writer gives none. CF asks for one on every variable."""

_SCORES = {
    "rmse": "root mean square error",
    "mae": "mean absolute error",
    "crps": "mean continuous ranked probability score",
    "brier": "Brier score of a value above zero",
    "log_score": "mean logarithmic score",
    **{f"coverage_{level}": f"share within the {level}% interval" for level in (50, 90, 95, 99)},
    **{
        f"{name}_difference": f"the model's {name} less the baseline's"
        for name in ("rmse", "mae", "crps", "brier")
    },
}

LABELS = {
    # Observations
    "time": "time",
    "step": "time",
    "year": "year",
    "site": "id of the site",
    "site_name": "name of the site",
    "site_index": "index into site",
    "time_index": "index into the observations' times",
    "reason": "why values were left out or merged",
    "dropped": "values left out or merged",
    # The projection and the partition
    "effect": "fixed effect",
    "is_column": "1 if the covariate is a column of the data",
    "covariate_centre": "subtracted from the covariate",
    "covariate_scale": "divides the centred covariate",
    "covariate_typical": "typical value of the covariate",
    "least_squares": "least-squares effect of the scaled covariate",
    "term": "lasting term",
    "component": "component of a lasting term",
    "owned_start": "first time step of the slab",
    "owned_stop": "time step after the slab",
    "extended_start": "first time step of the slab with its overlap",
    "extended_stop": "time step after the slab with its overlap",
    # Hyperparameters
    "parameter": "hyperparameter",
    "parameter_units": "units of the estimate",
    "theta_covariance": "covariance of theta in the Gaussian approximation",
    "fixed": "1 if the study fixes the parameter",
    "prior_limit": "limit that defines the prior",
    "prior_probability": "prior probability beyond the limit",
    "step_phase": "phase of the optimiser",
    "step_theta": "theta at the step",
    "step_gradient": "gradient with respect to theta at the step",
    "step_seconds": "duration of the step in seconds",
    "step_solver_steps": "solver's steps for the mean",
    # The posterior and its results
    "effect_mean": "posterior mean of the effect",
    "effect_sd": "posterior sd of the effect",
    "effect_covariance": "posterior covariance of the effects",
    "lasting_row": "row of lasting_covariance, an index into lasting",
    "lasting_column": "column of lasting_covariance, an index into lasting",
    "period": "the whole period, or a season",
    "region": "name of the region",
    # Validation
    "observed": "withheld value",
    "baseline": "prediction by inverse distance",
    "mean": "posterior mean",
    "sd": "posterior sd of the noise-free value",
    "observation_sd": "sd of a new observation",
    "pit": "randomised predictive probability of the withheld value or less",
    "above_zero": "predictive probability of a value above zero",
    "baseline_above_zero": "inverse distance's probability of a value above zero",
    "target_crps": "continuous ranked probability score",
    "baseline_crps": "inverse distance's continuous ranked probability score",
    "target_log_score": "minus the log of the predictive density",
    "predictor": "what is scored",
    "target_fold": "fold that withheld the value",
    "fold_estimate": "posterior mode without the fold",
    "fold_converged": "1 if the fit without the fold converged",
    **_SCORES,
    **{f"{name}_se": f"standard error of {name}" for name in _SCORES},
}
