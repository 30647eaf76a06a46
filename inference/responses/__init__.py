"""The response part of a sweep: how y scores a subset, and what it says about the gaps."""
