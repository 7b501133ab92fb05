"""`rtm estimate`: a mean to a tolerance, by multilevel Monte Carlo. docs/estimate.md gives the method.

A *series* is a sequence of independent paths on one grid, or on two grids that share their Brownian motion. It is
computed and stored in *blocks*. A *case* is one scheme, one combination of parameters and one seed. A *plan* says how
many blocks of which series make up a case's estimate at one tolerance.
"""
