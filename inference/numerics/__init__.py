"""General numerical tools: compilation, linear algebra, optimisation, Monte Carlo errors."""
