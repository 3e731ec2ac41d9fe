"""Everything that differs between conduction and elasticity. Other packages use only the `Physics` protocol."""
