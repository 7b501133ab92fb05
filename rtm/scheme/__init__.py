"""The notation for schemes, those that are shipped, their orders and their checks."""
