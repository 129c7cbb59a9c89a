"""The order of the gallery: real data first."""

from sphinx_gallery.sorting import ExplicitOrder

ORDER = ExplicitOrder(
    ["photometry.py", "gait.py", "muscles.py", "eeg.py", "spikes.py", "survey.py", "*"]
)
