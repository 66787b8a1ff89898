"""Analyses of a model. None of them knows about a particular paper."""
