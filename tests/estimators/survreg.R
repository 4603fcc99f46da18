# Writes survreg.json: `Rscript survreg.R > survreg.json`, with the survival package.
# 1/X is Weibull, so an inverse Weibull fit is a Weibull fit of the reciprocal bounds.
library(survival)
set.seed(1)
show <- function(v) paste0("[", paste(ifelse(is.finite(v), sprintf("%.17g", v), "null"), collapse = ", "), "]")
case <- function(name, lower, upper) {
  count <- sample(1:4, length(lower), replace = TRUE)
  low <- ifelse(is.finite(upper), 1 / upper, NA)
  high <- ifelse(lower > 0, 1 / lower, NA)
  f <- survreg(Surv(low, high, type = "interval2") ~ 1, weights = count, dist = "weibull",
               control = survreg.control(rel.tolerance = 1e-13, maxiter = 200))
  shape <- 1 / f$scale
  scale <- exp(-coef(f)[[1]])
  se <- sqrt(diag(vcov(f)))
  sprintf('"%s": {"lower": %s, "upper": %s, "count": %s, "estimate": %s, "stderr": %s}', name,
          show(lower), show(upper), show(count), show(c(shape, scale)), show(c(shape * se[2], scale * se[1])))
}
x <- signif(3 * rexp(30)^(-1 / 1.7), 4)
limit <- signif(rexp(30, 0.2), 4)
kind <- rep(1:4, length.out = 30)
cases <- c(
  case("right", pmin(x, limit), ifelse(x <= limit, x, Inf)),
  case("left", ifelse(x < 3, 0, x), pmax(x, 3)),
  case("interval", floor(x), floor(x) + 1),
  case("current status", ifelse(x <= limit, 0, limit), ifelse(x <= limit, limit, Inf)),
  case("mixed", ifelse(kind == 1, x, ifelse(kind == 2, 0, x / 2)), ifelse(kind == 1, x, ifelse(kind == 3, Inf, x * 2)))
)
cat("{", paste(cases, collapse = ",\n "), "}\n", sep = "")
