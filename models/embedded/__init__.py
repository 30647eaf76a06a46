"""Selection inside a user's own PyMC model, and summaries of draws that a user made."""
