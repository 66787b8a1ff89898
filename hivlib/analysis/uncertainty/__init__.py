"""Results over ranges of parameter values."""
