"""Callers' dialects in, VCF out."""
