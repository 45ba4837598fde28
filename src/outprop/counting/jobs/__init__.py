"""Runs of the kernel: over pieces of the targets, on threads, or as shards."""
