# Rscript bam.R data.csv curves.csv repeats family
# Fits the initial working-independence model alone. Prints the best time and R's peak memory.
suppressMessages(library(mgcv))
arguments <- commandArgs(trailingOnly = TRUE)
wide <- read.csv(arguments[1])
outcome <- as.matrix(wide[grep("^Y_", names(wide))])
points <- ncol(outcome)
covariates <- wide[grep("^X[0-9]+$", names(wide))]
long <- data.frame(y = as.vector(t(outcome)), s = rep(seq_len(points), nrow(wide)),
                   lapply(covariates, rep, each = points))
by <- c("", paste0("by = ", names(covariates), ", "))
model <- reformulate(sprintf("s(s, %sbs = 'ps', k = 15, m = c(2, 1))", by), "y")
before <- sum(gc(reset = TRUE)[, 2])
seconds <- Inf
for (run in seq_len(as.integer(arguments[3]))) {
  took <- system.time(fit <- bam(model, get(arguments[4])(), long, discrete = TRUE, nthreads = 1))
  seconds <- min(seconds, took[["elapsed"]])
}
usage <- gc()
zero <- data.frame(s = seq_len(points), lapply(covariates, function(x) 0))
at <- function(x1, x2) predict(fit, transform(zero, X1 = x1, X2 = x2))
write.csv(cbind(at(0, 0), at(1, 0) - at(0, 0), at(0, 1) - at(0, 0)), arguments[2], row.names = FALSE)
cat(seconds, sum(usage[, ncol(usage)]) - before, "\n")
