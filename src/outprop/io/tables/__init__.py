"""Allele counts to and from Parquet, TSV and the tables that users bring."""
