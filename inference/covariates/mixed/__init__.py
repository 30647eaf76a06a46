"""The model of covariates whose gaps lie in factors, products or powers."""
