"""The state space, and the equilibria in it."""
