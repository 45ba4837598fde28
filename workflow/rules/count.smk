ruleorder: merge_shards > count


rule index_reference:
    input:
        plan.ref,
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
        indexed_from=plan.indexed_from,
        outprop=OUTPROP,
    shell:
        "{params.outprop} index {input:q} -o {output.ref:q} 2> {log:q}"


rule index_alignments:
    input:
        plan.alignment_file,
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
        counted_from=plan.counted_from,
        outprop=OUTPROP,
    shell:
        "{params.outprop} index {input:q} -o {output:q} 2> {log:q}"


rule count:
    input:
        alignments=plan.alignments,
        ref="<results>/indexes/reference.fa",
        beds=plan.beds,
    output:
        "<results>/counts/{sample}.parquet",
    log:
        "<logs>/counts/{sample}.log",
    benchmark:
        "<results>/benchmarks/counts/{sample}.tsv"
    conda:
        ENVIRONMENT
    threads: plan.threads
    resources:
        mem_mb=needs.COUNT.mem_mb,
        runtime=needs.COUNT.runtime,
    params:
        counted_from=plan.counted_from,
        outprop=OUTPROP,
        options=plan.counting,
    shell:
        "{params.outprop} count {input.alignments:q} --ref {input.ref:q} {params.options:q}"
        " --threads {threads} -o {output:q} 2> {log:q}"


rule count_shard:
    input:
        alignments=plan.alignments,
        indexes=plan.indexes,
        ref="<results>/indexes/reference.fa",
        beds=plan.beds,
    output:
        temp("<results>/shards/{sample}/{shard}of{shards}.parquet"),
    log:
        "<logs>/shards/{sample}/{shard}of{shards}.log",
    benchmark:
        "<results>/benchmarks/shards/{sample}/{shard}of{shards}.tsv"
    conda:
        ENVIRONMENT
    threads: plan.threads
    resources:
        mem_mb=needs.COUNT.mem_mb,
        runtime=needs.COUNT.runtime,
    params:
        counted_from=plan.counted_from,
        outprop=OUTPROP,
        options=plan.counting,
    shell:
        "{params.outprop} count {input.alignments:q} --ref {input.ref:q} {params.options:q}"
        " --shard {wildcards.shard}/{wildcards.shards} --indexes {input.indexes:q}"
        " --threads {threads} -o {output:q} 2> {log:q}"


rule merge_shards:
    input:
        plan.shards,
    output:
        "<results>/counts/{sample}.parquet",
    log:
        "<logs>/counts/{sample}.merge.log",
    benchmark:
        "<results>/benchmarks/counts/{sample}.merge.tsv"
    wildcard_constraints:
        sample=plan.sharded,
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=needs.MERGE.mem_mb,
        runtime=needs.MERGE.runtime,
    params:
        counted_from=plan.counted_from,
        outprop=OUTPROP,
    shell:
        "{params.outprop} merge {input:q} -o {output:q} 2> {log:q}"
