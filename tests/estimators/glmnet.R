# Writes glmnet.json: `Rscript glmnet.R > glmnet.json`, with the glmnet package.
# It holds the least-squares lasso of log time, with the first column penalised and not.
library(glmnet)
set.seed(1)
show <- function(v) paste0("[", paste(sprintf("%.15g", v), collapse = ", "), "]")
rows <- function(m) paste0("[", paste(apply(m, 1, show), collapse = ",\n"), "]")
n <- 40; p <- 60
x <- matrix(rnorm(n * p), n)
for (j in 2:p) x[, j] <- 0.5 * x[, j - 1] + x[, j]
x <- signif(x %*% diag(1 + seq_len(p) %% 3) + 2, 3)
time <- signif(exp(0.5 * x[, 2] - 0.4 * x[, 6] + 0.3 * x[, 30] + rnorm(n)), 4)
lambda <- c(1, 0.5, 0.25, 0.12)
case <- function(name, factor) {
  # glmnet scales the factors to a mean of 1.
  f <- glmnet(x, log(time), lambda = lambda * mean(factor), penalty.factor = factor, thresh = 1e-22, maxit = 1e7)
  sprintf('"%s": %s', name, rows(t(as.matrix(coef(f)))))
}
cat(sprintf('{"version": "%s", "lambda": %s,\n"time": %s,\n"x": %s,\n%s,\n%s}\n', packageVersion("glmnet"),
            show(lambda), show(time), rows(x), case("all", rep(1, p)), case("kept", c(0, rep(1, p - 1)))))
