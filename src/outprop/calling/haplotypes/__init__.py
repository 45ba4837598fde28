"""Alleles on one molecule: haplotypes, phase, codons and the consensus."""
