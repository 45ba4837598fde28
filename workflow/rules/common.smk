from snakemake.exceptions import WorkflowError
from snakemake.settings.types import DeploymentMethod

from outprop import OutpropError
from outprop.pipeline import resources as needs
from outprop.pipeline.plan import Command, Plan

try:
    plan = Plan(config, as_module=workflow.modifier.parent_modifier is not None)
except OutpropError as error:
    raise WorkflowError(str(error)) from None

OUTPROP = Command(DeploymentMethod.CONDA in workflow.deployment_settings.deployment_method)


wildcard_constraints:
    sample="[^/]+",
