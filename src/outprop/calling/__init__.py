"""From counts and statistics to verdicts."""
