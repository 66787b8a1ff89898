"""Whether an equilibrium attracts."""
