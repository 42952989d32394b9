"""The posterior, its gradient, the optimiser, prediction and validation."""
