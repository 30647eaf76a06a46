"""Maximum likelihood for linear and generalised linear models."""
