"""Alleles on one molecule, and the consensus."""
