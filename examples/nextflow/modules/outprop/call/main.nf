process OUTPROP_CALL {
    tag "$meta.id"
    label 'process_low'

    // Built from the Containerfile. Without a container engine, outprop is taken from the PATH.
    container 'outprop:latest'

    input:
    tuple val(meta), path(bam), path(index)
    tuple val(meta2), path(fasta)
    path targets

    output:
    tuple val(meta), path("*.vcf.gz"), emit: vcf
    tuple val(meta), path("*.vcf.gz.tbi"), emit: tbi
    tuple val(meta), path("*.bedgraph.gz"), emit: limits
    tuple val(meta), path("*.json"), emit: summary
    path "versions.yml", emit: versions

    when:
    task.ext.when == null || task.ext.when

    script:
    def args = task.ext.args ?: ''
    def prefix = task.ext.prefix ?: "${meta.id}"
    def regions = targets ? "--targets ${targets}" : ''
    """
    outprop call ${bam} \\
        --ref ${fasta} \\
        ${regions} \\
        --name '${prefix}' \\
        --threads ${task.cpus} \\
        --limits '${prefix}.bedgraph.gz' \\
        --summary '${prefix}.json' \\
        --output '${prefix}.vcf.gz' \\
        ${args}

    printf '"%s":\\n    outprop: %s\\n' '${task.process}' "\$(outprop --version | cut -d' ' -f2)" > versions.yml
    """

    stub:
    def prefix = task.ext.prefix ?: "${meta.id}"
    """
    echo | gzip | tee '${prefix}.vcf.gz' > '${prefix}.bedgraph.gz'
    touch '${prefix}.vcf.gz.tbi' '${prefix}.json' versions.yml
    """
}
