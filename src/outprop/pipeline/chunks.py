"""Small samples in chunks: one job starts one interpreter, and runs the rules' own commands."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from typing import Any

from outprop.pipeline.naming import digest, job_name
from outprop.pipeline.plan import Plan, size_of
from outprop.pipeline.rule_inputs import Wildcards
from outprop.pipeline.samples import as_list

USUAL_CHUNK = 12
_SMALL_BYTES, _MOST_BYTES = 100_000_000, 500_000_000
_FEWEST_SAMPLES = 4
_MOST_PARTNERS = 3


@dataclass
class Chunk:
    name: str
    workflow: Any
    outputs: list[str] = field(default_factory=list)
    _inputs: dict[str, None] = field(default_factory=dict)
    _rules: list[Any] = field(default_factory=list)
    _commands: list[str] = field(default_factory=list)
    _origins: list[str] = field(default_factory=list)

    def add(self, rule: Any, sample: str) -> None:
        """Adds what the rule would take, make and run for this sample."""
        from snakemake.utils import format as fill_in

        wildcards = {"sample": job_name(sample)}
        input, output = rule.expand_input(wildcards)[0], rule.expand_output(wildcards)[0]
        params = dict(rule.expand_params(wildcards, input, output, None)[0].items())
        params = type(input)(fromdict=params | {"outprop": "outprop"})
        log = rule.expand_log(wildcards)
        self._inputs |= dict.fromkeys(input)
        self._rules.append(rule)
        self.outputs += output
        self._origins += params.origin
        self._commands.append(
            fill_in(rule.shellcmd, input=input, output=output, params=params, log=log, threads=1)
        )

    def inputs(self, _: Wildcards) -> list[str]:
        """Returns the chunk's inputs.

        If a user has since overridden a rule, a missing input hands its samples back to it.
        """
        if all(self.workflow.get_rule(rule.name) is rule for rule in self._rules):
            return list(self._inputs)
        return [f"{self.name}.is_not_used"]

    def commands(self, _: Wildcards) -> list[str]:
        return self._commands

    def origin(self, _: Wildcards) -> list[str]:
        return self._origins


def chunks(plan: Plan, rules: Any, workflow: Any) -> Iterator[Chunk]:
    """Yields the chunks.

    Counting and calling are apart, so that new settings of one do not repeat the other.
    """
    # A host that takes only some of the rules leaves the others without a command.
    names = ("count", "detect", "filter", "filter_alone")
    if not all(hasattr(rules, x) and getattr(rules, x).rule.shellcmd for x in names):
        return
    for name, samples in grouped(plan):
        counting, calling = (Chunk(f"{x}_chunk_{name}", workflow) for x in ("count", "detect"))
        for sample in samples:
            bam, vcf = plan.samples[sample].bam, plan.samples[sample].vcf
            if bam:
                counting.add(rules.count.rule, sample)
            caller = rules.filter_alone if not bam else rules.filter if vcf else rules.detect
            calling.add(caller.rule, sample)
        yield from (chunk for chunk in (counting, calling) if chunk.outputs)


def grouped(plan: Plan) -> Iterator[tuple[str, list[str]]]:
    """Yields the groups by the bits of a hash of each name, so that a new sample changes no other
    chunk.
    """
    compared, partners = plan.compared, defaultdict[str, set[str]](set)
    for name, controls in compared.controls.items():
        for other in (*controls, *compared.replicates[name], *compared.normals[name]):
            partners[name].add(other)
            partners[other].add(name)
    # Counting these again would have many samples called again. In a cohort, any new one does.
    shared = {name for name, others in partners.items() if len(others) > _MOST_PARTNERS}
    if not plan.samples.keys() <= set(compared.panel):
        shared |= set(compared.panel)
    sizes = {
        name: size
        for name, sample in plan.samples.items()
        if (size := size_of([*sample.bam, *as_list(sample.vcf)])) <= _SMALL_BYTES
        and plan.shards.get(name, 1) == 1
        and name not in shared
        and sample.track not in plan.samples  # it needs another's calls
    }
    bits = {x: f"{int(digest(min({x} | partners[x] - shared)), 16):032b}" for x in sizes}

    def split(names: list[str], prefix: str) -> Iterable[tuple[str, list[str]]]:
        if len(names) < _FEWEST_SAMPLES or len(prefix) == len(bits[names[0]]):
            return []
        if len(names) <= plan.chunk and sum(map(sizes.__getitem__, names)) <= _MOST_BYTES:
            return [(f"1{prefix}", names)]
        halves = {bit: [x for x in names if bits[x][len(prefix)] == bit] for bit in "01"}
        return [chunk for bit, half in halves.items() for chunk in split(half, prefix + bit)]

    yield from split(sorted(sizes), "") if plan.chunk >= _FEWEST_SAMPLES else ()
