"""A response of any family, sampled exactly with the help of a quadratic expansion."""
