"""What is asked of a fit, and how it is shown."""
