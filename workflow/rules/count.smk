ruleorder: merge_shards > count


rule index_reference:
    input:
        plan.counting.ref,
    output:
        ref="<results>/indexes/reference.fa",
        index="<results>/indexes/reference.fa.fai",
    log:
        "<logs>/indexes/reference.log",
    benchmark:
        "<results>/benchmarks/indexes/reference.tsv"
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=needs.INDEX.mem_mb,
        runtime=needs.INDEX.runtime,
    params:
        origin=plan.counting.origin_of_ref,
        outprop=OUTPROP,
    shell:
        "{params.outprop} index {input:q} -o {output.ref:q} 2> {log:q}"


rule index_alignments:
    input:
        plan.counting.alignment_file,
    output:
        "<results>/indexes/{sample}/{file}.index",
    log:
        "<logs>/indexes/{sample}/{file}.log",
    benchmark:
        "<results>/benchmarks/indexes/{sample}/{file}.tsv"
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=needs.INDEX.mem_mb,
        runtime=needs.INDEX.runtime,
    params:
        origin=plan.counting.origin,
        outprop=OUTPROP,
    shell:
        "{params.outprop} index {input:q} -o {output:q} 2> {log:q}"


rule count:
    input:
        alignments=plan.counting.alignments,
        ref="<results>/indexes/reference.fa",
        beds=plan.counting.beds,
    output:
        "<results>/counts/{sample}.parquet",
    log:
        "<logs>/counts/{sample}.log",
    benchmark:
        "<results>/benchmarks/counts/{sample}.tsv"
    conda:
        ENVIRONMENT
    threads: plan.counting.threads
    resources:
        mem_mb=needs.COUNT.mem_mb,
        runtime=needs.COUNT.runtime,
    params:
        origin=plan.counting.origin,
        outprop=OUTPROP,
        options=plan.counting.options,
    shell:
        "{params.outprop} count {input.alignments:q} --ref {input.ref:q} {params.options:q}"
        " --threads {threads} -o {output:q} 2> {log:q}"


rule count_shard:
    input:
        alignments=plan.counting.alignments,
        indexes=plan.counting.indexes,
        ref="<results>/indexes/reference.fa",
        beds=plan.counting.beds,
    output:
        temp("<results>/shards/{sample}/{shard}of{shards}.parquet"),
    log:
        "<logs>/shards/{sample}/{shard}of{shards}.log",
    benchmark:
        "<results>/benchmarks/shards/{sample}/{shard}of{shards}.tsv"
    conda:
        ENVIRONMENT
    threads: plan.counting.threads
    resources:
        mem_mb=needs.COUNT.mem_mb,
        runtime=needs.COUNT.runtime,
    params:
        origin=plan.counting.origin,
        outprop=OUTPROP,
        options=plan.counting.options,
    shell:
        "{params.outprop} count {input.alignments:q} --ref {input.ref:q} {params.options:q}"
        " --shard {wildcards.shard}/{wildcards.shards} --indexes {input.indexes:q}"
        " --threads {threads} -o {output:q} 2> {log:q}"


rule merge_shards:
    input:
        plan.counting.shards,
    output:
        "<results>/counts/{sample}.parquet",
    log:
        "<logs>/merge/{sample}.log",
    benchmark:
        "<results>/benchmarks/merge/{sample}.tsv"
    wildcard_constraints:
        sample=plan.counting.sharded,
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=needs.MERGE.mem_mb,
        runtime=needs.MERGE.runtime,
    params:
        origin=plan.counting.origin,
        outprop=OUTPROP,
    shell:
        "{params.outprop} merge {input:q} -o {output:q} 2> {log:q}"
