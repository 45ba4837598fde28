# A rule without wildcards goes before one with them, so these take their samples from the others.
for chunk in chunks(plan, rules, workflow):

    rule:
        name:
            chunk.name
        input:
            chunk.inputs,
        output:
            chunk.outputs,
        log:
            f"<logs>/chunks/{chunk.name}.log",
        benchmark:
            f"<results>/benchmarks/chunks/{chunk.name}.tsv"
        conda:
            ENVIRONMENT
        threads: 1
        resources:
            mem_mb=needs.CHUNK.mem_mb,
            runtime=needs.CHUNK.runtime,
        params:
            origin=chunk.origin,
            outprop=OUTPROP,
            commands=chunk.commands,
        shell:
            "{params.outprop} each {params.commands:q} 2> {log:q}"
