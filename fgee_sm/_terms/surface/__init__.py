"""s(x): a penalised surface over a covariate and the grid."""
