"""Allele counts in memory: what counting gives, and what calling takes. No I/O."""
