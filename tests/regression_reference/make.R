# Writes the data files, and survreg's fits of them in iwjax's conventions to values.json.
# Run it in this folder, and then make.py.
library(survival)

arrhenius <- function(temp) 1 / (8.617333262e-5 * (temp + 273.15))

# The data

set.seed(1)
n <- 72
design <- data.frame(
  voltage = sample(c(10, 15, 20, 30), n, TRUE),
  load = round(runif(n, -1, 1), 2),
  lot = sample(rep(c("a", "b", "c"), n / 3)),
  rig = sample(rep(1:18, n / 18)),
  count = sample(1:4, n, TRUE)
)
log_scale <- with(design, 9 - 1.5 * log(voltage) + 0.4 * load + 0.5 * (lot == "b") +
  0.3 * load * (lot == "c") + rnorm(18, sd = 0.2)[rig])
time <- signif(exp(log_scale + rlogis(n) / 4 / exp(0.3 * design$load)), 5)

end <- signif(exp(log_scale + rnorm(n, 0.4, 0.5)), 3)
right <- data.frame(time = pmin(time, end), event = as.integer(time <= end), design)

first <- signif(exp(log_scale - runif(n, 0.1, 0.7)), 3)
second <- signif(exp(log_scale + runif(n, 0.1, 0.7)), 3)
watched <- runif(n) < 0.3
lower <- ifelse(watched, time, ifelse(time <= first, 0, ifelse(time <= second, first, second)))
upper <- ifelse(watched, time, ifelse(time <= first, first, ifelse(time <= second, second, Inf)))

entry <- signif(exp(log_scale + rnorm(n, -0.7, 0.4)), 3) * (runif(n) < 0.7)

files <- list(
  complete = data.frame(time, design),
  right = right,
  interval = data.frame(lower, upper, design),
  entry = data.frame(entry, right)[entry < right$time, ],
  motorettes = with(imotor, data.frame(time, event = status, temp))
)
for (name in names(files)) {
  write.csv(files[[name]], paste0(name, ".csv"), row.names = FALSE, quote = FALSE)
}

# The fits

# survreg's name for each family. The inverse Weibull is the Weibull of the reciprocals.
FAMILIES <- c(
  "inverse-weibull" = "weibull", weibull = "weibull", "log-normal" = "lognormal",
  "log-logistic" = "loglogistic", exponential = "exponential"
)

bounds <- function(data) {
  if (!is.null(data$lower)) return(cbind(data$lower, data$upper))
  cbind(data$time, if (is.null(data$event)) data$time else ifelse(data$event, data$time, Inf))
}

as_formulaic <- function(names) {
  sub("lot([a-z])", "lot[T.\\1]", sub("(Intercept)", "Intercept", names, fixed = TRUE))
}

case <- function(family, file, scale, strata = FALSE, counts = FALSE, cluster = FALSE, at = NULL) {
  data <- files[[file]]
  sign <- if (family == "inverse-weibull") -1 else 1
  w <- if (counts) data$count else rep(1, nrow(data))
  ends <- bounds(data)
  exact <- ends[, 1] == ends[, 2]
  jacobian <- if (sign < 0) -2 * sum((w * log(ends[, 1]))[exact]) else 0
  if (sign < 0) ends <- 1 / ends[, 2:1]
  ends[ends == 0 | ends == Inf] <- NA
  data$y <- Surv(ends[, 1], ends[, 2], type = "interval2")

  # A count stands for that many rows of one cluster, so the rows are repeated for robust errors.
  if (cluster) data <- data[rep(seq_along(w), w), ]
  data$w <- if (cluster) 1 else w
  terms <- c(scale, if (strata) "strata(lot)", if (cluster) "cluster(rig)")
  control <- survreg.control(rel.tolerance = 1e-13, maxiter = 200)
  fit <- survreg(reformulate(terms, "y"), data, w, dist = FAMILIES[[family]], control = control)
  stopifnot(fit$iter < 200)

  # `map` takes survreg's coefficients and log scales to ours, with the shape on its log.
  k <- length(coef(fit))
  shapes <- nrow(fit$var) - k
  map <- diag(c(rep(sign, k), rep(if (family == "log-normal") 1 else -1, shapes)))
  if (strata) map[k + 2:shapes, k + 1] <- -map[k + 1, k + 1]
  params <- drop(map %*% c(coef(fit), log(fit$scale)[seq_len(shapes)]))
  stderr <- sqrt(diag(map %*% fit$var %*% t(map)))
  if (shapes == 1) {
    params[k + 1] <- exp(params[k + 1])
    stderr[k + 1] <- params[k + 1] * stderr[k + 1]
  }
  by_lot <- c("shape:Intercept", "shape:lot[T.b]", "shape:lot[T.c]")
  names(params) <- names(stderr) <- c(
    paste0("scale:", as_formulaic(names(coef(fit)))), if (strata) by_lot else rep("shape", shapes)
  )

  columns <- intersect(c("time", "event", "lower", "upper"), names(data))
  result <- list(
    source = "survreg", family = family, formulas = c(scale = scale, shape = if (strata) "lot"),
    file = paste0(file, ".csv"),
    columns = c(setNames(columns, columns), weights = if (counts) "count", cluster = if (cluster) "rig"),
    params = params, stderr = stderr, loglik = fit$loglik[2] + jacobian
  )
  if (!is.null(at)) {
    b10 <- predict(fit, at, type = "uquantile", p = if (sign < 0) 0.9 else 0.1, se.fit = TRUE)
    result$quantile <- list(
      at = at, q = 0.1, value = exp(sign * b10$fit[[1]]), log_stderr = b10$se.fit[[1]]
    )
  }
  result
}

cases <- list()
for (family in names(FAMILIES)) {
  add <- function(file, kind, ...) {
    cases[[paste(family, file, kind, sep = "/")]] <<- case(family, file, ...)
  }
  for (file in c("complete", "right", "interval")) {
    add(file, "additive", "log(voltage) + lot")
    add(file, "interaction", "log(voltage) + load * lot")
    if (family != "exponential") add(file, "strata", "log(voltage) + lot", strata = TRUE)
    add(file, "counts", "log(voltage) + load", counts = TRUE)
    if (file == "interval") next  # see the README
    add(file, "cluster", "log(voltage) + load", cluster = TRUE)
    add(file, "cluster-counts", "log(voltage) + load", counts = TRUE, cluster = TRUE)
  }
  add("motorettes", "arrhenius", "arrhenius(temp)", at = list(temp = 130))
}

json <- function(x) {
  if (is.null(names(x))) return(sprintf(if (is.character(x)) '"%s"' else "%.17g", x))
  paste0("{", paste0('"', names(x), '": ', vapply(x, json, ""), collapse = ", "), "}")
}
writeLines(json(cases), "values.json")
