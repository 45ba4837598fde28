#!/bin/sh
# A tissue tumour with its normal, from BAMs to MAF.
# Expects tumour.bam, normal.bam, ref.fa, targets.bed, genes.gff3 and hotspots.csv in this folder.
# The somatic calls end up in results/mutations.maf.
set -eu

outprop run tumour.bam normal.bam --normal normal.bam --ref ref.fa \
    --targets targets.bed --padding 10 \
    --annotation genes.gff3 --hotspots hotspots.csv \
    --format maf -o results
