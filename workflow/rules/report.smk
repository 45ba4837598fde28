rule gather:
    input:
        plan.summaries,
        plan.counts,
    output:
        report(
            "<results>/proportions.tsv",
            caption="../report/proportions.rst",
            category="Overview",
        ),
    log:
        "<logs>/proportions.log",
    benchmark:
        "<results>/benchmarks/proportions.tsv"
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=needs.GATHER.mem_mb,
        runtime=needs.GATHER.runtime,
    params:
        outprop=OUTPROP,
        folder=subpath(output[0], parent=True),
        samples=plan.names,
    shell:
        "{params.outprop} gather {params.folder:q} {params.samples:q} 2> {log:q}"


rule report:
    input:
        plan.summaries,
        plan.named,
        plan.evidence,
        "<results>/proportions.tsv",
    output:
        report(
            "<results>/report.html",
            caption="../report/report.rst",
            category="Overview",
        ),
        report(
            "<results>/summary.tsv",
            caption="../report/summary.rst",
            category="Overview",
        ),
        "<results>/summary.json",
        "<results>/outprop_mqc.json",
        "<results>/coverage.tsv",
        "<results>/gaps.tsv",
        "<results>/foreign.vcf",
        plan.track,
        plan.changes,
    log:
        "<logs>/report.log",
    benchmark:
        "<results>/benchmarks/report.tsv"
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=needs.REPORT.mem_mb,
        runtime=needs.REPORT.runtime,
    params:
        outprop=OUTPROP,
        folder=subpath(output[0], parent=True),
        samples=plan.names,
        failed=plan.failures,
        options=plan.report_options,
    shell:
        "{params.outprop} report {params.folder:q} {params.samples:q} {params.options:q}"
        " 2> {log:q}"
