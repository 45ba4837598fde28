"""The background error: its distributions, and how they are fitted to a sample."""
