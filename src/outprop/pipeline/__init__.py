"""What the Snakemake workflow asks of the package, so that its rules hold no logic."""
