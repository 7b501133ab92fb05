"""A Dask client from a site. It knows nothing of SDEs."""
