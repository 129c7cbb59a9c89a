"""Passes over blocks of whole clusters, on threads or on Dask."""
