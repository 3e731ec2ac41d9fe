"""What follows from the ledger: limits, predictions, errors and warnings."""
