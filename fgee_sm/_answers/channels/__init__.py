"""Answers that hold over all channels at once, from one ordinary fit for each."""
