"""The names and labels that all files of predictions share."""

QUANTITIES = {
    "mean": "posterior mean of",
    "sd": "posterior sd of the noise-free",
    "observation_sd": "sd of a new observation of",
}


def attributes(quantity: str, label: str, units: str) -> dict[str, str]:
    return {"long_name": f"{QUANTITIES[quantity]} {label}"} | ({"units": units} if units else {})
