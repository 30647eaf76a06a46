"""Graphs of the covariates' models, and the hook for a user's own."""
