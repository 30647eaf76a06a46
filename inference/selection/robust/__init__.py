"""From a regression to its posterior under the priors that resist influential rows."""
