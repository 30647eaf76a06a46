"""The priors of a selection problem, as tables that kernels can read."""
