"""From counts to variant calls, without I/O. Start at ``call_variants`` in ``sample.py``."""
