# Writes modes.csv, and survreg.csv with R's fit of each mode. Run it in this folder.
library(survival)
set.seed(1)
n <- 90
load <- round(runif(n, -1, 1), 2)
lives <- cbind(
  wear = rweibull(n, 3, 10 * exp(-0.4 * load)), surge = 9 / rweibull(n, 0.8),
  rust = rlnorm(n, 2.6, 0.7), censored = runif(n, 3, 20)
)
d <- data.frame(
  time = signif(apply(lives, 1, min), 4), mode = colnames(lives)[apply(lives, 1, which.min)],
  load = load, count = sample(3, n, TRUE)
)
write.csv(d, "modes.csv", row.names = FALSE, quote = FALSE)

laws <- c("weibull" = "weibull", "inverse-weibull" = "weibull", "log-normal" = "lognormal",
          "log-logistic" = "loglogistic")
rows <- NULL
for (family in names(laws)) for (mode in c("wear", "surge", "rust")) for (formula in c("1", "load")) {
  way <- if (family == "inverse-weibull") -1 else 1  # 1/time is Weibull, and left-censored
  y <- Surv(d$time^way, d$mode == mode, type = if (way < 0) "left" else "right")
  f <- survreg(as.formula(paste("y ~", formula)), d, weights = count, dist = laws[[family]],
               control = survreg.control(rel.tolerance = 1e-13, maxiter = 100))
  rows <- rbind(rows, data.frame(
    family, mode, formula, intercept = way * coef(f)[[1]], slope = way * unname(coef(f)[2]),
    shape = if (family == "log-normal") f$scale else 1 / f$scale, stderr = sqrt(vcov(f)[1, 1])
  ))
}
write.csv(rows, "survreg.csv", row.names = FALSE, quote = FALSE)
