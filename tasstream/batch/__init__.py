"""Jobs that work through a file, on one core or with Dask."""
