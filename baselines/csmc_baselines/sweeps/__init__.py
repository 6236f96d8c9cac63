"""Policies over grids and random draws of parameters, on this machine's cores or on a Dask cluster."""
