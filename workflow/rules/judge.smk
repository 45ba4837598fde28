ruleorder: name_results > filter_alone > filter > detect


rule panel:
    input:
        plan.judging.panel,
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
        origin=plan.judging.origin_of_panel,
        outprop=OUTPROP,
    shell:
        "{params.outprop} panel {input:q} -o {output:q} 2> {log:q}"


rule detect:
    input:
        counts="<results>/counts/{sample}.parquet",
        controls=plan.judging.controls,
        normal=plan.judging.normal,
        replicates=plan.judging.replicates,
        own_list=plan.judging.own_list,
        known=plan.judging.known,
        reads=plan.judging.reads,
        ref_of_known=plan.judging.ref_of_known,
    output:
        **plan.optional,
        calls=report(
            "<results>/calls/{sample}.vcf.gz",
            caption="../report/calls.rst",
            category="Calls",
        ),
        index=plan.index,
        summary="<results>/summaries/{sample}.json",
        limits="<results>/limits/{sample}.bedgraph.gz",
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
        origin=plan.judging.origin,
        outprop=OUTPROP,
        options=plan.judging.options,
        files=plan.judging.file_options,
    shell:
        "{params.outprop} detect {input.counts:q} {params.options:q} -o {output.calls:q}"
        " --summary {output.summary:q} --limits {output.limits:q}"
        " {params.files:q} 2> {log:q}"


rule filter:
    input:
        vcf=plan.judging.vcf,
        counts="<results>/counts/{sample}.parquet",
        controls=plan.judging.controls,
        normal=plan.judging.normal,
        replicates=plan.judging.replicates,
        own_list=plan.judging.own_list,
        known=plan.judging.known,
        reads=plan.judging.reads,
        ref="<results>/indexes/reference.fa",
    output:
        **plan.optional,
        calls=report(
            "<results>/calls/{sample}.vcf.gz",
            caption="../report/calls.rst",
            category="Calls",
        ),
        index=plan.index,
        summary="<results>/summaries/{sample}.json",
        limits="<results>/limits/{sample}.bedgraph.gz",
    log:
        "<logs>/filter/{sample}.log",
    benchmark:
        "<results>/benchmarks/filter/{sample}.tsv"
    wildcard_constraints:
        sample=plan.judging.with_vcf,
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=needs.FILTER.mem_mb,
        runtime=needs.FILTER.runtime,
    params:
        origin=plan.judging.origin,
        outprop=OUTPROP,
        options=plan.judging.options,
        files=plan.judging.file_options,
    shell:
        "{params.outprop} filter {input.vcf:q} --counts {input.counts:q} --ref {input.ref:q}"
        " {params.options:q} --sort -o {output.calls:q}"
        " --summary {output.summary:q} --limits {output.limits:q}"
        " {params.files:q} 2> {log:q}"


rule filter_alone:
    input:
        vcf=plan.judging.vcf,
        controls=plan.judging.controls,
        normal=plan.judging.normal,
        known=plan.judging.known,
        ref="<results>/indexes/reference.fa",
    output:
        calls=report(
            "<results>/calls/{sample}.vcf.gz",
            caption="../report/calls.rst",
            category="Calls",
        ),
        index=plan.index,
        summary="<results>/summaries/{sample}.json",
    log:
        "<logs>/filter/{sample}.log",
    benchmark:
        "<results>/benchmarks/filter/{sample}.tsv"
    wildcard_constraints:
        sample=plan.judging.only_vcf,
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=needs.FILTER.mem_mb,
        runtime=needs.FILTER.runtime,
    params:
        origin=plan.judging.origin,
        outprop=OUTPROP,
        options=plan.judging.options,
        files=plan.judging.file_options,
    shell:
        "{params.outprop} filter {input.vcf:q} --ref {input.ref:q} {params.options:q} --sort"
        " -o {output.calls:q} --summary {output.summary:q}"
        " {params.files:q} 2> {log:q}"


rule name_results:
    input:
        plan.judging.under_stand_in,
    output:
        calls="<results>/calls/{sample}.vcf.gz",
        index=plan.index,
    log:
        "<logs>/naming/{sample}.log",
    wildcard_constraints:
        sample=plan.renamed,
    localrule: True
    conda:
        ENVIRONMENT
    params:
        outprop=OUTPROP,
        name=plan.judging.name,
    shell:
        "{params.outprop} rename {input:q} --name={params.name:q} 2> {log:q}"
