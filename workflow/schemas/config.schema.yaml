$schema: https://json-schema.org/draft/2020-12/schema
description: The config of the outprop workflow. A title completes the sentence "expected ...".
type: object
required: [ref, samples]
additionalProperties: false
properties:
  ref: {title: the path of a FASTA, type: string, minLength: 1}
  samples:
    title: the path of a sample sheet, or a mapping of names to BAMs
    type: [string, object]
    minLength: 1
    minProperties: 1
  targets: {title: the path of a BED, type: string, minLength: 1}
  primers: {title: the path of a BED, type: string, minLength: 1}
  min_baseq: {title: a whole number from 0 to 93, type: integer, minimum: 0, maximum: 93}
  min_mapq: {title: a whole number from 0 to 255, type: integer, minimum: 0, maximum: 255}
  umi: {title: a tag such as RX or the word name, type: string, pattern: '^(name|[A-Za-z][A-Za-z0-9])$'}
  min_family: {title: a whole number from 1 to 10000, type: integer, minimum: 1, maximum: 10000}
  replicate:
    title: a list of files
    type: [array, string]
    items: {type: string, minLength: 1}
  hotspots: {title: the path of a VCF, type: string, minLength: 1}
  track: {title: the path of a VCF, type: string, minLength: 1}
  normal: {title: the name of one sample or one file, type: string, minLength: 1}
  population: {title: the path of an indexed VCF, type: string, minLength: 1}
  foreign: {title: the path of a VCF, type: string, minLength: 1}
  annotation: {title: the path of a GFF3 or GTF, type: string, minLength: 1}
  consensus: {title: true or false, type: boolean}
  consensus_threshold: &up_to_1 {title: a number from 0 to 1, type: number, minimum: 0, maximum: 1}
  haplotypes: {title: true or false, type: boolean}
  codons: {title: true or false, type: boolean}
  depths: {title: true or false, type: boolean}
  evidence: {title: true or false, type: boolean}
  evidence_molecules: {title: a whole number from 1 to 1000000, type: integer, minimum: 1, maximum: 1000000}
  report_reads: {title: true or false, type: boolean}
  format: {title: ivar or maf, enum: [ivar, maf]}
  pass_coverage: *up_to_1
  fail_coverage: *up_to_1
  fail_contamination: *up_to_1
  negative_coverage: *up_to_1
  min_af: {title: a number from 0 and below 1, type: number, minimum: 0, exclusiveMaximum: 1}
  min_depth: &least {title: a whole number from 0, type: integer, minimum: 0, maximum: 4294967295}
  min_calls: *least
  panel:
    title: a list of samples or files
    type: [array, string]
    items: {type: string, minLength: 1}
  padding: {title: a whole number from 0, type: integer, minimum: 0}
  cross_check: {title: true or false, type: boolean}
  cohort: {title: true or false, type: boolean}
  model: {title: calibrated or paper or exact, enum: [calibrated, paper, exact]}
  fdr: &share {title: a number above 0 and below 1, type: number, exclusiveMinimum: 0, exclusiveMaximum: 1}
  alpha: *share
  tails: {title: 1 or 2, type: integer, enum: [1, 2]}
  pattern_fraction: *share
  ratio: {title: a number from 0 and below 1, type: number, minimum: 0, exclusiveMaximum: 1}
  patterns: {title: a whole number from 1 to 100000, type: integer, minimum: 1, maximum: 100000}
  validate: {title: true or false, type: boolean}
  fractions:
    title: a list of up to 20 numbers above 0 and below 1
    type: array
    maxItems: 20
    items: {type: number, exclusiveMinimum: 0, exclusiveMaximum: 1}
  planted: {title: a whole number from 1 to 10000, type: integer, minimum: 1, maximum: 10000}
  truth: {title: the path of a VCF, type: string, minLength: 1}
  blank:
    title: a list of samples
    type: [array, string]
    items: {type: string, minLength: 1}
  seed: {title: a whole number from 0, type: integer, minimum: 0}
  threads: {title: a whole number from 1 to 1024, type: integer, minimum: 1, maximum: 1024}
  shards: {title: a whole number from 1 to 1000, type: integer, minimum: 1, maximum: 1000}
  shard_mb: {title: a number of megabytes above 0, type: number, exclusiveMinimum: 0}
  chunk: {title: a whole number from 1 to 100, type: integer, minimum: 1, maximum: 100}
  split_mnv: {title: true or false, type: boolean}
  csi: {title: true or false, type: boolean}
  pathvars: {title: a mapping such as results to a folder, type: object}
