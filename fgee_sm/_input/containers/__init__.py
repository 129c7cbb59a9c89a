"""One reader for each container: arrays, long frames, xarray, stacks of trials, event times."""
