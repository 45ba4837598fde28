ruleorder: publish_alone > publish


checkpoint cross_check:
    """Lists the samples that failed, and finds the alleles that came from another sample."""
    input:
        summaries=plan.working_summaries,
        counts=plan.working_counts,
        panel=inputs.counted_panel,
    output:
        foreign="<results>/foreign.vcf",
        status="<results>/.work/samples.json",
    log:
        "<logs>/cross_check.log",
    benchmark:
        "<results>/benchmarks/cross_check.tsv"
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=needs.REPORT.mem_mb,
        runtime=needs.REPORT.runtime,
    params:
        samples=inputs.sample_options,
        outprop=OUTPROP,
    shell:
        "{params.outprop} job cross_check {params.samples:q} --panel {input.panel:q}"
        " --foreign {output.foreign:q} -o {output.status:q} 2> {log:q}"


rule mark:
    """Repeats a contaminated sample's own command, now with the contaminant's alleles."""
    input:
        summary="<results>/.work/summaries/{sample}.json",
        foreign="<results>/foreign.vcf",
        track=inputs.final_track,
    output:
        directory("<results>/.work/marked/{sample}"),
    log:
        "<logs>/mark/{sample}.log",
    benchmark:
        "<results>/benchmarks/mark/{sample}.tsv"
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=needs.FILTER.mem_mb,
        runtime=needs.FILTER.runtime,
    params:
        outprop=OUTPROP,
    shell:
        "{params.outprop} job mark {input.summary:q} --foreign {input.foreign:q}"
        " --track {input.track:q} -o {output:q} 2> {log:q}"


rule publish:
    """Copies a sample's working files to their final names."""
    input:
        files_to_publish,
    output:
        calls=report(
            "<results>/calls/{sample}.vcf.gz",
            caption="../report/calls.rst",
            category="Calls",
        ),
        index=f"<results>/calls/{{sample}}.vcf.gz.{plan.vcf_index}",
        summary="<results>/summaries/{sample}.json",
        limits="<results>/limits/{sample}.bedgraph.gz",
        consensus=if_wanted("consensus", "<results>/consensus/{sample}.fa"),
        haplotypes=if_wanted("haplotypes", "<results>/haplotypes/{sample}.tsv"),
        codons=if_wanted("codons", "<results>/codons/{sample}.tsv"),
        depths=if_wanted("depths", "<results>/depths/{sample}.tsv"),
        ivar=if_wanted("ivar", "<results>/ivar/{sample}.tsv"),
        evidence=if_wanted("evidence", "<results>/evidence/{sample}.bam"),
        evidence_index=if_wanted("evidence", f"<results>/evidence/{{sample}}.bam.{plan.bam_index}"),
    log:
        "<logs>/publish/{sample}.log",
    localrule: True
    conda:
        ENVIRONMENT
    params:
        name=inputs.name,
        outprop=OUTPROP,
    shell:
        "{params.outprop} publish {input:q} --name={params.name:q} --calls {output.calls:q} 2> {log:q}"


rule publish_alone:
    input:
        files_to_publish,
    output:
        calls=report(
            "<results>/calls/{sample}.vcf.gz",
            caption="../report/calls.rst",
            category="Calls",
        ),
        index=f"<results>/calls/{{sample}}.vcf.gz.{plan.vcf_index}",
        summary="<results>/summaries/{sample}.json",
    log:
        "<logs>/publish/{sample}.log",
    wildcard_constraints:
        sample=any_job(plan.with_only_a_vcf),
    localrule: True
    conda:
        ENVIRONMENT
    params:
        name=inputs.name,
        outprop=OUTPROP,
    shell:
        "{params.outprop} publish {input:q} --name={params.name:q} --calls {output.calls:q} 2> {log:q}"


rule failed_samples:
    """Fails, once the other samples have their results, so that the exit status tells."""
    input:
        status="<results>/.work/samples.json",
        others=results_of_good_samples,
    output:
        "<results>/.work/never_made",
    log:
        "<logs>/failed_samples.log",
    retries: 0
    localrule: True
    conda:
        ENVIRONMENT
    params:
        stale=lambda _: [f"--stale={x}" for name in status().failed for x in plan.files_of(name)],
        outprop=OUTPROP,
    shell:
        "{params.outprop} failures {input.status:q} {params.stale:q} 2> {log:q}"
