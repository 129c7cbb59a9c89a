# Rscript bam_workload.R folder right_side family weights by
# The folder holds rows.csv, and each curve's matrix as doubles, by row. weights and by name columns
# of rows.csv, or are empty. Fits the working-independence model alone, and prints the seconds.
suppressMessages(library(mgcv))
arguments <- commandArgs(trailingOnly = TRUE)
rows <- read.csv(file.path(arguments[1], "rows.csv"))
files <- list.files(arguments[1], "[.]bin$", full.names = TRUE)
curves <- lapply(files, function(file) readBin(file, "double", file.size(file) / 8))
names(curves) <- sub("[.]bin$", "", basename(files))
points <- length(curves$y) / nrow(rows)
long <- data.frame(curves, s = rep(seq_len(points), nrow(rows)), lapply(rows, rep, each = points))
rm(curves)

right <- arguments[2]
lagged <- regmatches(right, regexec("lagged[(](\\w+), (\\d+)[)]", right))[[1]]
if (length(lagged)) {
  lags <- 0:as.integer(lagged[3])
  for (lag in lags) {
    shifted <- c(rep(NA, lag), long[[lagged[2]]])[seq_len(nrow(long))]
    long[[paste0("lag", lag)]] <- ifelse(long$s > lag, shifted, NA)
  }
  right <- sub(lagged[1], paste0("lag", lags, collapse = " + "), right, fixed = TRUE)
}
long <- long[complete.cases(long), ]
long$w <- if (nzchar(arguments[4])) long[[arguments[4]]] / mean(long[[arguments[4]]]) else 1
parts <- if (nzchar(arguments[5])) split(long, long[[arguments[5]]]) else list(long)
rm(long)

model <- as.formula(paste("y ~", right))
took <- system.time(for (part in parts) {
  bam(model, get(arguments[3])(), part, weights = w, discrete = TRUE, nthreads = 1)
})
cat(took[["elapsed"]], "\n")
