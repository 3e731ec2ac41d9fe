"""Everything that is derived from a run's stored tensors: limits, predictions, their errors, and warnings."""
