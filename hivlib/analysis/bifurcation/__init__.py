"""How the equilibria change with a parameter."""
