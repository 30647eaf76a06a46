"""Model averaging that resists influential rows (Hans et al.)."""
