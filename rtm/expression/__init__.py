"""Text, the parser, functions and algebra, for models and schemes alike."""
