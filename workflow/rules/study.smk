"""Reads and checks the study. Every rule passes a stage only the settings that it reads."""

import sys

from snakemake.settings.types import DeploymentMethod

from parsinv import ParsinvError
from parsinv.base.locks import switch_off_locks
from parsinv.workflow.job_requests import by_input, for_stage
from parsinv.workflow.rules import RULES, Workflow, quote_paths_for_executors, study_from

switch_off_locks()
quote_paths_for_executors()

ENV = "../../envs/parsinv.yaml"
site = {
    name: getattr(resource, "raw", resource)
    for name, resource in workflow.resource_settings.overwrite_resources.get("optimize", {}).items()
}
given = workflow.config_settings
try:
    study = study_from(config, given.configfiles, given.config)
    flow = Workflow(
        study,
        backend=site.get("backend", "native"),
        own_python=DeploymentMethod.CONDA not in workflow.deployment_settings.deployment_method,
    )
except ParsinvError as error:
    print(f"parsinv: error: {error}", file=sys.stderr)
    sys.exit(1)
