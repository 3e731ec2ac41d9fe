"""The mathematics above the solvers: cluster expansion, Monte Carlo, extrapolation and closed forms."""
