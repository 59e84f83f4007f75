"""Dask: get a client (`connecting`), make sure of its workers (`checks`), hand them the work (`fan_out`, `work`)."""
