"""From counts to verdicts, in three steps and without I/O.

1. ``fitting.fit_model`` learns the noise.
2. ``threshold.set_threshold`` finds the p-value that an outlier needs.
3. ``caller.Caller`` gives each allele its verdict.
"""
