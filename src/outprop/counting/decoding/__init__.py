"""Step 1: from a file of alignments to its records."""
