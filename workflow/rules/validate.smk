rule plant:
    input:
        counts="<results>/counts/{sample}.parquet",
        controls=plan.judging.controls,
        normal=plan.judging.normal,
        replicates=plan.judging.replicates,
        reads=plan.validating.reads,
        summaries=plan.validating.summaries,
        others=plan.validating.other_files,
        ref="<results>/indexes/reference.fa",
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
        origin=plan.judging.origin,
        outprop=OUTPROP,
        options=plan.validating.options,
        files=plan.judging.other_samples,
    shell:
        "{params.outprop} plant {input.counts:q} --ref {input.ref:q} {params.options:q}"
        " {params.files:q} -o {output:q} 2> {log:q}"


rule conclude:
    input:
        plan.summaries,
        plan.counts,
        rounds=plan.validating.rounds,
        given=plan.declared_inputs,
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
        origin=plan.origin_of_inputs,
        outprop=OUTPROP,
        folder=subpath(output[0], parent=True),
        samples=plan.names,
        options=plan.validating.summary_options,
    shell:
        "{params.outprop} conclude {params.folder:q} {params.samples:q} {params.options:q}"
        " --ref {input.ref:q} --rounds {input.rounds:q} --inputs {input.given:q} 2> {log:q}"
