"""Summaries, notes and tables, as text."""
