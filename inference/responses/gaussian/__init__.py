"""The linear model with normal errors, whose coefficients integrate out in closed form."""
