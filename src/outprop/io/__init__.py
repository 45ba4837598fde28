"""Reading and writing VCF and tables."""
