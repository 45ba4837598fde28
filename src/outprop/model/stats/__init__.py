"""Distributions, limits and discoveries that every model uses. Arrays in, arrays out."""
