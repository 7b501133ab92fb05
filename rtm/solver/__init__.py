"""Schemes as formulas, their generated kernels, and the one time loop that drives them."""
