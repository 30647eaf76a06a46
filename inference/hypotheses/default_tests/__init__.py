"""Default Bayes factors for t tests and one-way analysis of variance."""
