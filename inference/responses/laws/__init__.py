"""The law of one row's response given its linear predictor, for each family."""
