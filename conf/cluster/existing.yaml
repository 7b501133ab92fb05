kind: existing
address: null       # of the Dask scheduler, such as tls://head:8786
