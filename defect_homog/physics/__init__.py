"""What differs between conduction and elasticity. No code outside this package asks which one it has."""
