"""The work of each step, on the working files of a refresh. A task runs in this process or on a Dask worker."""
