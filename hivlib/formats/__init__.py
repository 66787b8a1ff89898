"""Models in files: the TOML model file and SBML."""
