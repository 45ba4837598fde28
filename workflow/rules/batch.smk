# `outprop run` lists the jobs of small samples, so that a cluster takes many at once.
rule batch:
    input:
        jobs="<results>/batches/{batch}.json",
        shared=batches.shared_inputs,
    output:
        touch("<results>/batches/{batch}.done"),
    log:
        "<logs>/batches/{batch}.log",
    benchmark:
        "<results>/benchmarks/batches/{batch}.tsv"
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=needs.BATCH.mem_mb,
        runtime=needs.BATCH.runtime,
    params:
        outprop=OUTPROP,
    shell:
        "{params.outprop} batch {input.jobs:q} 2> {log:q}"
