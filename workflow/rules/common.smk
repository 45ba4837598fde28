from snakemake.exceptions import WorkflowError
from snakemake.settings.types import DeploymentMethod

from outprop import OutpropError
from outprop.pipeline import resources as needs
from outprop.pipeline.chunks import chunks
from outprop.pipeline.conda import environment
from outprop.pipeline.config import with_usual_config
from outprop.pipeline.location import Command
from outprop.pipeline.locks import held_config
from outprop.pipeline.naming import any_job, declared_name, working
from outprop.pipeline.plan import PARTS, Plan
from outprop.pipeline.rule_inputs import RuleInputs
from outprop.status import Status

AS_MODULE = workflow.modifier.parent_modifier is not None
WITH_CONDA = DeploymentMethod.CONDA in workflow.deployment_settings.deployment_method
OUTPROP = Command(WITH_CONDA)


def is_made_by_a_rule(path):
    return any(rule.is_producer(path) for rule in workflow.rules)


try:
    settings = held_config(config)
    if not workflow.modifier.skip_configfile:
        settings = with_usual_config(settings, AS_MODULE or bool(workflow.overwrite_configfiles))
    plan = Plan(settings, AS_MODULE)
    inputs = RuleInputs(plan, is_made_by_a_rule)
    ENVIRONMENT = environment(workflow.workdir_init) if WITH_CONDA else "../envs/outprop.yaml"
except OutpropError as error:
    raise WorkflowError(str(error)) from None


def setting(key):
    """An empty value leaves the option to outprop's own default."""
    return plan.config.get(key, "")


def file(key):
    return lambda _: inputs.declared([plan.config[key]] if key in plan.config else [])


def if_wanted(key, path):
    return path if key in plan.wanted else []


def status():
    """Whatever calls this waits for the check across samples."""
    return Status.read(checkpoints.cross_check.get().output.status)


def of_good_samples(pattern):
    return lambda _: [pattern.format(sample=declared_name(name)) for name in status().good]


def results_of_good_samples(_):
    return plan.results(status().good)


def final_results(_):
    return results_of_good_samples(_) + (["<results>/.work/never_made"] if status().failed else [])


def files_to_publish(wildcards):
    contaminated = status().contaminated if plan.marks_contamination else []
    return inputs.to_publish(wildcards, contaminated)


def samples_to_spike():
    return plan.to_spike(status().good)


def summaries_for_fractions(_):
    """Their limits tell at which fractions to spike in, if the config does not."""
    return (
        []
        if setting("fractions")
        else [working("summaries/{sample}.json", x) for x in samples_to_spike()]
    )


wildcard_constraints:
    sample="[^/]+",
