# Rscript bam.R data.csv curves.csv repeats
# Fits the initial working-independence model alone. Prints the best time and R's peak memory.
suppressMessages(library(mgcv))
arguments <- commandArgs(trailingOnly = TRUE)
wide <- read.csv(arguments[1])
outcome <- as.matrix(wide[grep("^Y_", names(wide))])
points <- ncol(outcome)
long <- data.frame(y = as.vector(t(outcome)), s = rep(seq_len(points), nrow(wide)),
                   X1 = rep(wide$X1, each = points), X2 = rep(wide$X2, each = points))
model <- y ~ s(s, bs = "ps", k = 15, m = c(2, 1)) + s(s, by = X1, bs = "ps", k = 15, m = c(2, 1)) +
  s(s, by = X2, bs = "ps", k = 15, m = c(2, 1))
before <- sum(gc(reset = TRUE)[, 2])
seconds <- Inf
for (run in seq_len(as.integer(arguments[3]))) {
  took <- system.time(fit <- bam(model, binomial(), long, discrete = TRUE, nthreads = 1))
  seconds <- min(seconds, took[["elapsed"]])
}
usage <- gc()
at <- function(x1, x2) predict(fit, data.frame(s = seq_len(points), X1 = x1, X2 = x2))
write.csv(cbind(at(0, 0), at(1, 0) - at(0, 0), at(0, 1) - at(0, 0)), arguments[2], row.names = FALSE)
cat(seconds, sum(usage[, ncol(usage)]) - before, "\n")
