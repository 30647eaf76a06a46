"""The linear model under a flat prior, with errors of any law."""
