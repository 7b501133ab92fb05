"""Generated kernels, and the one time loop that drives them."""
