"""From a model's file to an Equation."""
