rule gather:
    input:
        status="<results>/.work/samples.json",
        summaries=of_good_samples("<results>/summaries/{sample}.json"),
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
        folder=subpath(output[0], parent=True),
        outprop=OUTPROP,
    shell:
        "{params.outprop} gather {params.folder:q} --status {input.status:q} 2> {log:q}"


rule report:
    input:
        status="<results>/.work/samples.json",
        summaries=of_good_samples("<results>/summaries/{sample}.json"),
        proportions="<results>/proportions.tsv",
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
        if_wanted("track", "<results>/track.tsv"),
        if_wanted("changes", "<results>/changes.tsv"),
        if_wanted("hotspots", "<results>/hotspots.tsv"),
        if_wanted("maf", "<results>/mutations.maf"),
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
        folder=subpath(output[0], parent=True),
        pass_coverage=setting("pass_coverage"),
        fail_coverage=setting("fail_coverage"),
        fail_contamination=setting("fail_contamination"),
        negative_coverage=setting("negative_coverage"),
        hide_reads="report_reads" not in plan.wanted,
        outprop=OUTPROP,
    shell:
        "{params.outprop} job report {params.folder:q} --status {input.status:q} --expected {output:q}"
        " --pass-coverage={params.pass_coverage:q} --fail-coverage={params.fail_coverage:q}"
        " --fail-contamination={params.fail_contamination:q}"
        " --negative-coverage={params.negative_coverage:q} --no-report-reads={params.hide_reads}"
        " 2> {log:q}"
