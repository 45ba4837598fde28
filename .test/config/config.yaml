ref: data/ref.fa
targets: data/targets.bed
samples:
  tumour: {bam: data/tumour.bam, control: normal}
  normal: data/normal.bam
