"""A lab's own limits: alleles planted in its reads, its blanks, and its reference standards."""
