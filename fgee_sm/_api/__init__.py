"""The statsmodels face: the model, its results and what they return."""
