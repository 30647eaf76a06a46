"""Selection for a response that is not Gaussian."""
