"""The methods that use an engine's tensors: cluster expansion, Monte Carlo, extrapolation and closed forms."""
