# README.md, beside this file, explains every key. As it stands, this runs on two tiny samples.
ref: .test/data/ref.fa
samples: config/samples.tsv
targets: .test/data/targets.bed
# primers: primers.bed
# panel: [normal1, normal2]
# cohort: true
# fdr: 0.01
