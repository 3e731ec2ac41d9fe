"""The engines, side by side. Each says itself what it can solve, and at what cost."""
