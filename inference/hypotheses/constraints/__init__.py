"""The mass that a normal or t distribution gives to linear constraints."""
