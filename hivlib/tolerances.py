"""Tolerances that several analyses share. All are relative, so none depends on the units.

A tolerance that belongs to one method is named at the top of that method's module.
"""

# What is left when terms cancel exactly: a few hundred times the precision of a float.
ROUND_OFF = 1e-13

# Two results are equal if they agree this well. It leaves seven of a float's sixteen digits for
# the round-off of solving equations, and is finer than any printed number.
EQUAL = 1e-9

# The same for a root that may be double, as at a fold, or that a user typed: either has only
# about half of a float's digits.
NEARLY_EQUAL = 1e-6
