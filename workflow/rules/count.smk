ruleorder: merge_shards > count


COUNTING = dict(
    name=inputs.name,
    padding=setting("padding"),
    min_baseq=setting("min_baseq"),
    min_mapq=setting("min_mapq"),
    umi=setting("umi"),
    umi_is_optional=inputs.may_lack_umis,
    min_family=setting("min_family"),
)
COUNT_OPTIONS = (
    "--targets {input.targets:q} --primers {input.primers:q} --name={params.name:q}"
    " --min-baseq={params.min_baseq:q} --min-mapq={params.min_mapq:q} --umi={params.umi:q}"
    " --umi-is-optional={params.umi_is_optional} --min-family={params.min_family:q}"
    " --padding={params.padding:q} --threads={threads} --failure-notes {output:q}"
)


rule index_reference:
    input:
        file("ref"),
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
        origin=inputs.origin_of_reference,
        outprop=OUTPROP,
    shell:
        "{params.outprop} index {input:q} -o {output.ref:q} 2> {log:q}"


rule index_alignments:
    input:
        inputs.alignment_file,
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
        origin=inputs.origin_of_counts,
        outprop=OUTPROP,
    shell:
        "{params.outprop} job index {input:q} -o {output:q}"
        " --failure-notes {output:q} 2> {log:q}"


rule count:
    input:
        alignments=inputs.alignments,
        ref="<results>/indexes/reference.fa",
        targets=file("targets"),
        primers=file("primers"),
    output:
        "<results>/counts/{sample}.parquet",
    log:
        "<logs>/counts/{sample}.log",
    benchmark:
        "<results>/benchmarks/counts/{sample}.tsv"
    conda:
        ENVIRONMENT
    threads: plan.config.get("threads", 2)
    resources:
        mem_mb=needs.COUNT.mem_mb,
        runtime=needs.COUNT.runtime,
    params:
        **COUNTING,
        origin=inputs.origin_of_counts,
        outprop=OUTPROP,
    shell:
        "{params.outprop} job count {input.alignments:q} --ref {input.ref:q} -o {output:q}"
        f" {COUNT_OPTIONS}"
        " 2> {log:q}"


rule count_shard:
    input:
        alignments=inputs.alignments,
        indexes=inputs.indexes,
        ref="<results>/indexes/reference.fa",
        targets=file("targets"),
        primers=file("primers"),
    output:
        temp("<results>/shards/{sample}/{shard}of{shards}.parquet"),
    log:
        "<logs>/shards/{sample}/{shard}of{shards}.log",
    benchmark:
        "<results>/benchmarks/shards/{sample}/{shard}of{shards}.tsv"
    conda:
        ENVIRONMENT
    threads: plan.config.get("threads", 2)
    resources:
        mem_mb=needs.COUNT.mem_mb,
        runtime=needs.COUNT.runtime,
    params:
        **COUNTING,
        origin=inputs.origin_of_counts,
        outprop=OUTPROP,
    shell:
        "{params.outprop} job count {input.alignments:q} --ref {input.ref:q} -o {output:q}"
        f" {COUNT_OPTIONS}"
        " --shard={wildcards.shard}/{wildcards.shards} --indexes {input.indexes:q} 2> {log:q}"


rule merge_shards:
    input:
        inputs.shards,
    output:
        "<results>/counts/{sample}.parquet",
    log:
        "<logs>/merge/{sample}.log",
    benchmark:
        "<results>/benchmarks/merge/{sample}.tsv"
    wildcard_constraints:
        sample=any_job(plan.sharded),
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=needs.MERGE.mem_mb,
        runtime=needs.MERGE.runtime,
    params:
        origin=inputs.origin_of_counts,
        outprop=OUTPROP,
    shell:
        "{params.outprop} job merge {input:q} -o {output:q}"
        " --failure-notes {output:q} 2> {log:q}"
