"""The initial fit, and the rules that choose the smoothing."""
