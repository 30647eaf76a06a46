"""Informative hypotheses: constrained regions, fractional and default tests, factor models."""
