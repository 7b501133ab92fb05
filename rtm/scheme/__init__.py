"""The notation for schemes, and the schemes that are shipped."""
