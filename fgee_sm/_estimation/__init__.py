"""From curves to coefficients: the initial fit, the smoothing and the steps."""
