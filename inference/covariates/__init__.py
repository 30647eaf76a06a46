"""The covariates part of a sweep: what goes in the gaps, and the covariance V."""
