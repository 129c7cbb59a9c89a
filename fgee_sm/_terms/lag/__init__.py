"""lag(z, span): the history of a covariate, weighted by a penalised kernel."""
