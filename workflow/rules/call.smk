ruleorder: filter_alone > filter > detect


# The samples that one is tested beside, and the settings of the test.
OTHER_SAMPLES = dict(
    controls=inputs.controls,
    cohort=inputs.cohort,
    normal=inputs.normal,
    replicates=inputs.replicates,
)
TESTING = dict(
    name=inputs.name,
    model=setting("model"),
    fdr=setting("fdr"),
    alpha=setting("alpha"),
    tails=setting("tails"),
    pattern_fraction=setting("pattern_fraction"),
    ratio=setting("ratio"),
    patterns=setting("patterns"),
    seed=setting("seed"),
    min_af=setting("min_af"),
    min_depth=setting("min_depth"),
    min_calls=setting("min_calls"),
    consensus_threshold=setting("consensus_threshold"),
)
TEST_OPTIONS = (
    "--ref {input.ref:q} --control {input.controls:q} --cohort {input.cohort:q}"
    " --normal {input.normal:q} --replicate {input.replicates:q} --name={params.name:q}"
    " --model={params.model:q} --fdr={params.fdr:q} --alpha={params.alpha:q}"
    " --tails={params.tails:q} --pattern-fraction={params.pattern_fraction:q}"
    " --ratio={params.ratio:q} --patterns={params.patterns:q} --seed={params.seed:q}"
    " --min-af={params.min_af:q} --min-depth={params.min_depth:q} --min-calls={params.min_calls:q}"
    " --consensus-threshold={params.consensus_threshold:q}"
)

# What every sample's VCF is annotated with.
KNOWN_FILES = dict(
    annotation=file("annotation"),
    population=file("population"),
    foreign=file("foreign"),
)
LABELS = dict(
    patient=inputs.column("patient"),
    time=inputs.column("time"),
    role=inputs.column("role"),
    csi=setting("csi"),
)
VCF_OPTIONS = (
    "--annotation {input.annotation:q} --population {input.population:q}"
    " --foreign {input.foreign:q} --patient={params.patient:q} --time={params.time:q}"
    " --role={params.role:q} --csi={params.csi} -o {output.calls:q} --summary {output.summary:q}"
    " --failure-notes {output:q}"
)

# What only a sample with alignments has.
TABLES = dict(
    limits="<results>/.work/limits/{sample}.bedgraph.gz",
    consensus=if_wanted("consensus", "<results>/.work/consensus/{sample}.fa"),
    haplotypes=if_wanted("haplotypes", "<results>/.work/haplotypes/{sample}.tsv"),
    codons=if_wanted("codons", "<results>/.work/codons/{sample}.tsv"),
    depths=if_wanted("depths", "<results>/.work/depths/{sample}.tsv"),
    ivar=if_wanted("ivar", "<results>/.work/ivar/{sample}.tsv"),
    evidence=if_wanted("evidence", "<results>/.work/evidence/{sample}.bam"),
    evidence_index=if_wanted(
        "evidence", f"<results>/.work/evidence/{{sample}}.bam.{plan.bam_index}"
    ),
)
TABLE_OPTIONS = (
    "--limits {output.limits:q} --consensus {output.consensus:q} --codons {output.codons:q}"
    " --haplotypes {output.haplotypes:q} --depths {output.depths:q} --ivar {output.ivar:q}"
    " --evidence {output.evidence:q} --evidence-molecules={params.evidence_molecules:q}"
    " --reads {input.reads:q} --track {input.track:q} --hotspots {input.hotspots:q}"
)


rule panel:
    input:
        inputs.panel,
    output:
        "<results>/panel.parquet",
    log:
        "<logs>/panel.log",
    benchmark:
        "<results>/benchmarks/panel.tsv"
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=needs.PANEL.mem_mb,
        runtime=needs.PANEL.runtime,
    params:
        origin=inputs.origin_of_panel,
        outprop=OUTPROP,
    shell:
        "{params.outprop} job panel {input:q} -o {output:q}"
        " --failure-notes {output:q} 2> {log:q}"


rule detect:
    """Calls the variants of a sample that has only alignments."""
    input:
        **OTHER_SAMPLES,
        **KNOWN_FILES,
        counts="<results>/counts/{sample}.parquet",
        ref="<results>/indexes/reference.fa",
        hotspots=file("hotspots"),
        track=inputs.track,
        reads=inputs.reads_for_evidence,
        primers=file("primers"),
    output:
        **TABLES,
        calls="<results>/.work/calls/{sample}.vcf.gz",
        index=f"<results>/.work/calls/{{sample}}.vcf.gz.{plan.vcf_index}",
        summary="<results>/.work/summaries/{sample}.json",
    log:
        "<logs>/calls/{sample}.log",
    benchmark:
        "<results>/benchmarks/calls/{sample}.tsv"
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=needs.DETECT.mem_mb,
        runtime=needs.DETECT.runtime,
    params:
        **TESTING,
        **LABELS,
        split_mnv=setting("split_mnv"),
        evidence_molecules=setting("evidence_molecules"),
        origin=inputs.origin_of_calls,
        outprop=OUTPROP,
    shell:
        "{params.outprop} job detect {input.counts:q} --split-mnv={params.split_mnv}"
        f" {TEST_OPTIONS} {VCF_OPTIONS} {TABLE_OPTIONS}"
        " 2> {log:q}"


rule filter:
    """Tests the records of another caller's VCF against the sample's alignments."""
    input:
        **OTHER_SAMPLES,
        **KNOWN_FILES,
        vcf=inputs.vcf,
        counts="<results>/counts/{sample}.parquet",
        ref="<results>/indexes/reference.fa",
        hotspots=file("hotspots"),
        track=inputs.track,
        reads=inputs.reads_for_evidence,
        primers=file("primers"),
    output:
        **TABLES,
        calls="<results>/.work/calls/{sample}.vcf.gz",
        index=f"<results>/.work/calls/{{sample}}.vcf.gz.{plan.vcf_index}",
        summary="<results>/.work/summaries/{sample}.json",
    log:
        "<logs>/filter/{sample}.log",
    benchmark:
        "<results>/benchmarks/filter/{sample}.tsv"
    wildcard_constraints:
        sample=any_job(plan.with_vcf_and_alignments),
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=needs.FILTER.mem_mb,
        runtime=needs.FILTER.runtime,
    params:
        **TESTING,
        **LABELS,
        evidence_molecules=setting("evidence_molecules"),
        origin=inputs.origin_of_calls,
        outprop=OUTPROP,
    shell:
        "{params.outprop} job filter {input.vcf:q} --counts {input.counts:q} --sort=True"
        f" {TEST_OPTIONS} {VCF_OPTIONS} {TABLE_OPTIONS}"
        " 2> {log:q}"


rule filter_alone:
    """Tests the records of a VCF against its own counts."""
    input:
        **OTHER_SAMPLES,
        **KNOWN_FILES,
        vcf=inputs.vcf,
        ref="<results>/indexes/reference.fa",
    output:
        calls="<results>/.work/calls/{sample}.vcf.gz",
        index=f"<results>/.work/calls/{{sample}}.vcf.gz.{plan.vcf_index}",
        summary="<results>/.work/summaries/{sample}.json",
    log:
        "<logs>/filter/{sample}.log",
    benchmark:
        "<results>/benchmarks/filter/{sample}.tsv"
    wildcard_constraints:
        sample=any_job(plan.with_only_a_vcf),
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=needs.FILTER.mem_mb,
        runtime=needs.FILTER.runtime,
    params:
        **TESTING,
        **LABELS,
        origin=inputs.origin_of_calls,
        outprop=OUTPROP,
    shell:
        "{params.outprop} job filter {input.vcf:q} --sort=True"
        f" {TEST_OPTIONS} {VCF_OPTIONS}"
        " 2> {log:q}"
