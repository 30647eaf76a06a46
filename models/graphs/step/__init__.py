"""`SelectionStep`, and the updates that it is made of."""
