"""Maximum likelihood for confirmatory factor models."""
