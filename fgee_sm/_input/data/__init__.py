"""The data as arrays: selected, checked and sorted into clusters."""
