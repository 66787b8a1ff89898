"""Exact algebra whose work is bounded."""
