"""One reader for each container, for fitted and for new rows."""
