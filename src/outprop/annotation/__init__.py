"""Genes from a GFF or GTF, and what an allele does to them."""
