"""The built-in families' log kernels, compiled for many points at once."""
