"""The public classes: the model, its results and the curves that they return."""
