"""Tests the records of another caller's VCF."""
