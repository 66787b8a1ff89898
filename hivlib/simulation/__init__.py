"""Trajectories: one run, or an ensemble over many parameter sets."""
