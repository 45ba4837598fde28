$schema: https://json-schema.org/draft/2020-12/schema
description: One sample. A title completes the sentence "expected ...".
title: a bam or a vcf, found neither
type: object
required: [sample]
anyOf:
  - required: [bam]
  - required: [vcf]
additionalProperties: false
properties:
  sample:
    title: a name of up to 200 characters that has no slash and does not start with a dot
    type: string
    pattern: '^[^./\x00-\x1f][^/\x00-\x1f]{0,199}$(?!\n)'
  bam:
    title: the path of alignments, or several
    type: [string, array]
    minLength: 1
    minItems: 1
    items: {type: string, minLength: 1}
  vcf: {title: the path of one VCF, type: string, minLength: 1}
  replicate_of: {title: the name of a sample or of a specimen, type: string, minLength: 1}
  normal: {title: the name of one sample or one file, type: string, minLength: 1}
  track: {title: one VCF or the name of one sample, type: string, minLength: 1}
  patient: {title: a name, type: string, pattern: '^[^\x00-\x1f]+$'}
  time: {title: a number or a date, type: string, minLength: 1}
  role: {title: the word negative, enum: [negative]}
  control:
    title: a sample's name or a file, or several
    type: [string, array]
    items: {type: string, minLength: 1}
