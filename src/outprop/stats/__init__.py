"""Outlier regions, pattern voting, base models and detection limits. Arrays only, no I/O."""
