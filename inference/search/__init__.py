"""The search part of a sweep: which subset comes next, or all of them."""
