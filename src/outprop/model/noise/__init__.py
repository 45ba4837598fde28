"""The default model of a sample's noise: features, factors, variance and controls."""
