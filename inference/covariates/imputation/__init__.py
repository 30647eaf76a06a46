"""Multiple imputation on arrays: the imputers, their thinning, and Rubin's rules."""
