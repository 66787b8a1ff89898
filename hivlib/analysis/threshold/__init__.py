"""The basic reproduction number: its value, its formula and its sensitivity."""
