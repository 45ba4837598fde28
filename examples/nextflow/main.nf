// nextflow run main.nf --bams 'data/*.bam' --ref ref.fa [--targets targets.bed]

include { OUTPROP_CALL } from './modules/outprop/call/main'

params.targets = null

workflow {
    def bams = channel.fromPath(params.bams, checkIfExists: true).map { bam -> [[id: bam.baseName], bam, []] }
    OUTPROP_CALL(bams, [[id: 'reference'], file(params.ref)], params.targets ? file(params.targets) : [])
    OUTPROP_CALL.out.vcf.view()
}
