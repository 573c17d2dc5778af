"""What every family shares: parameters, optimiser, fit result, bootstrap and storage."""
