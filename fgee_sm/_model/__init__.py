"""A model with its data: its arguments, its fit and its predictions."""
