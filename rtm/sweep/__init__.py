"""From settings to a validated study, to tasks, to Dask."""
