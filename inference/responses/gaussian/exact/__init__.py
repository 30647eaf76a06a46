"""Exact enumeration of Gaussian models on complete data."""
