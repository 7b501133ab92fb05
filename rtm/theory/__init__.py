"""What can be said before a run: probes, checks of a scheme, predicted rates and the choice of a reference."""
