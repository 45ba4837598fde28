rule plant:
    input:
        **OTHER_SAMPLES,
        counts="<results>/counts/{sample}.parquet",
        ref="<results>/indexes/reference.fa",
        reads=inputs.alignments,
        reads_of_replicates=inputs.alignments_of_replicates,
        summaries=summaries_for_fractions,
        targets=file("targets"),
        primers=file("primers"),
    output:
        "<results>/rounds/{sample}/{part}.parquet",
    log:
        "<logs>/rounds/{sample}/{part}.log",
    benchmark:
        "<results>/benchmarks/rounds/{sample}/{part}.tsv"
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=needs.PLANT.mem_mb,
        runtime=needs.PLANT.runtime,
    params:
        **TESTING,
        fractions=sorted(set(setting("fractions"))),
        planted=lambda _: plan.alleles_to_spike(samples_to_spike()),
        parts=PARTS,
        origin=inputs.origin_of_calls,
        outprop=OUTPROP,
    shell:
        "{params.outprop} job plant {input.counts:q} --reads {input.reads:q} -o {output:q}"
        " --fraction {params.fractions} --around {input.summaries:q} --planted={params.planted}"
        " --part={wildcards.part}/{params.parts}"
        f" {TEST_OPTIONS}"
        " 2> {log:q}"


rule conclude:
    input:
        status="<results>/.work/samples.json",
        summaries=of_good_samples("<results>/summaries/{sample}.json"),
        rounds=lambda _: plan.rounds(samples_to_spike()),
        given=inputs.all_given_files,
        truth=file("truth"),
        ref="<results>/indexes/reference.fa",
    output:
        "<results>/validation.html",
        "<results>/sensitivity.tsv",
        "<results>/sensitivity_by_depth.tsv",
        "<results>/sensitivity_by_target.tsv",
        "<results>/detection_limits.tsv",
        "<results>/planted.tsv",
        "<results>/blanks.tsv",
        "<results>/truth.tsv",
    log:
        "<logs>/validation.log",
    benchmark:
        "<results>/benchmarks/validation.tsv"
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=needs.GATHER.mem_mb,
        runtime=needs.GATHER.runtime,
    params:
        folder=subpath(output[0], parent=True),
        blanks=lambda _: [f"--blank={name}" for name in plan.blanks],
        origin=inputs.origin_of_given_files,
        outprop=OUTPROP,
    shell:
        "{params.outprop} job conclude {params.folder:q} --status {input.status:q} {params.blanks:q}"
        " --truth {input.truth:q} --ref {input.ref:q} --rounds {input.rounds:q}"
        " --inputs {input.given:q} 2> {log:q}"
