from snakemake.exceptions import WorkflowError
from snakemake.settings.types import DeploymentMethod

from outprop import OutpropError
from outprop.pipeline import resources as needs
from outprop.pipeline.chunks import chunks
from outprop.pipeline.conda import environment
from outprop.pipeline.config import with_usual_config
from outprop.pipeline.location import Command
from outprop.pipeline.locks import held_config
from outprop.pipeline.plan import Plan

AS_MODULE = workflow.modifier.parent_modifier is not None
WITH_CONDA = DeploymentMethod.CONDA in workflow.deployment_settings.deployment_method
OUTPROP = Command(WITH_CONDA)


def is_made_by_a_rule(path):
    return any(rule.is_producer(path) for rule in workflow.rules)


try:
    settings = held_config(config)
    if not workflow.modifier.skip_configfile:
        settings = with_usual_config(settings, AS_MODULE or bool(workflow.overwrite_configfiles))
    plan = Plan(settings, AS_MODULE, is_made_by_a_rule)
    ENVIRONMENT = environment(workflow.workdir_init) if WITH_CONDA else "../envs/outprop.yaml"
except OutpropError as error:
    raise WorkflowError(str(error)) from None


wildcard_constraints:
    sample="[^/]+",
