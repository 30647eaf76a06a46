"""The fit of a response that is not Gaussian."""
