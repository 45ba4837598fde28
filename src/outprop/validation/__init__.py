"""A lab's own limits: alleles spiked into its reads, its blanks, and its reference standards."""
