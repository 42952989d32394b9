"""The presence part of a hurdle model, as a study of its own."""

import re
from collections.abc import Mapping
from typing import Any

from parsinv.base.progress import NOTE
from parsinv.study.loading import parse_section, parse_study
from parsinv.study.model import ModelSettings, PresenceSettings
from parsinv.study.schema import Study

FOLDER = "presence"

_BY_PARAMETER = ("priors", "fixed")


def presence_study(whole: Mapping[str, Any]) -> Study:
    """From the settings of the hurdle model's study."""
    shared = {key: value for key, value in whole["model"].items() if key != "presence"}
    own = {k: v for k, v in whole["model"].get("presence", {}).items() if v is not None}
    model = {k: v for k, v in shared.items() if k not in _BY_PARAMETER} | {"family": "binomial"}
    if "formula" in own:
        model.pop("covariates", None)
    elif formula := parse_section(ModelSettings, shared, "model").parsed:
        model["formula"] = " - ".join([formula.text, *map("offset({})".format, formula.offsets)])
    if "terms" in own and not any(term.startswith("surface") for term in own["terms"]):
        model.pop("share_range", None)
    settings = parse_section(ModelSettings, model | own, "model.presence")
    known = settings.built(settings.lasting).parameters.names
    for key in _BY_PARAMETER:
        model[key] = {name: x for name, x in shared.get(key, {}).items() if name in known}
    data, optimizer = dict(whole["data"]), dict(whole.get("optimizer", {})) | {"start": None}
    if "columns" in data:
        data["columns"] = data["columns"] | {"exposure": None}
    changes = {"data": data, "model": model | own, "optimizer": optimizer}
    return parse_study({**whole, **changes}, "model.presence")


def of_presence(message: str) -> str:
    """A message of that study, in the terms of the hurdle model's."""
    keys = "|".join(PresenceSettings.model_fields)
    text = message.removeprefix(NOTE).removeprefix("model.presence: ")
    text = text.replace("model.covariates", "model.formula")
    text = re.sub(rf"\bmodel\.({keys})\b", r"model.presence.\1", text)
    return f"{NOTE * message.startswith(NOTE)}Presence: {text}"
