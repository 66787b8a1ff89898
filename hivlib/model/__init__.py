"""The model: its expressions, their compiled form, and its flows."""
