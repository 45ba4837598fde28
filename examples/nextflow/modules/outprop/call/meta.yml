name: outprop_call
description: Find low-frequency variants in one sample's alignments, and state the detection limits
keywords: [variant calling, low frequency, deep sequencing]
tools:
  - outprop:
      description: Low-frequency variants in deep sequencing, found as outlying proportions
      licence: [MIT]
input:
  - - meta: {type: map, description: "The sample, as in [ id:'s1' ]"}
    - bam: {type: file, description: Sorted alignments, pattern: "*.{bam,cram}"}
    - index: {type: file, description: "Their index, or []", pattern: "*.{bai,crai,csi}"}
  - - meta2: {type: map, description: The reference}
    - fasta: {type: file, description: Its sequence, pattern: "*.{fa,fasta,fa.gz}"}
  - targets: {type: file, description: "The regions to call, or []", pattern: "*.bed"}
output:
  vcf:
    - - meta: &sample {type: map, description: The sample}
      - "*.vcf.gz": {type: file, description: The outliers with their verdicts}
  tbi:
    - - meta: *sample
      - "*.vcf.gz.tbi": {type: file, description: Their index}
  limits:
    - - meta: *sample
      - "*.bedgraph.gz": {type: file, description: The detection limit along the target}
  summary:
    - - meta: *sample
      - "*.json": {type: file, description: What outprop report needs of the sample}
  versions:
    - versions.yml: {type: file, description: The version of outprop}
