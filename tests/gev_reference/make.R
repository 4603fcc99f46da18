# Writes maxima.csv from evd's data sets, and fgev's fits of them to fgev.csv.
# Run it in this folder, and then make.py.
library(evd)

dated <- function(name, value, year) na.omit(data.frame(series = name, year, value = c(value)))
columns <- function(name, chosen = names(get(name))) {
  data <- get(name)
  labels <- if (length(chosen) > 1) paste(name, chosen, sep = "-") else name
  Map(dated, labels, data[chosen], list(as.integer(rownames(data))))
}
series <- c(
  list(dated("portpirie", portpirie, 1923:1987), dated("oxford", oxford, 1901:1980)),
  list(dated("lisbon", lisbon, 1941:1970)),
  list(data.frame(series = "sask", year = NA, value = sask)), # it is sorted, so it has no years
  columns("uccle"), columns("fox"), columns("ocmulgee"), columns("sealevel"), columns("oldage"),
  columns("venice", "1"), columns("venice2", "1")
)
write.csv(do.call(rbind, series), "maxima.csv", row.names = FALSE, quote = FALSE, na = "")

# optim's defaults stop at about three digits, so the search goes on in units of the errors.
tight <- function(x, ...) {
  fit <- fgev(x, ..., method = "Nelder-Mead", control = list(maxit = 1e4)) # BFGS stalls on venice2
  for (again in 1:3) {
    steps <- rep(1e-4, length(fit$estimate))
    control <- list(reltol = 1e-16, maxit = 1e4, parscale = fit$std.err, ndeps = steps)
    found <- fgev(x, start = as.list(fit$estimate), ..., control = control, std.err = FALSE)
    fit$estimate <- found$estimate
  }
  control$ndeps <- fit$std.err / 1000 # the Hessian's steps are not scaled
  control$parscale <- NULL
  fgev(x, start = as.list(fit$estimate), ..., control = modifyList(control, list(maxit = 0)))
}

rows <- function(data, family, trend) {
  options <- if (family == "gumbel") list(shape = 0) else list()
  centre <- mean(data$year)
  if (trend) options$nsloc <- (data$year - centre) / 100
  fit <- do.call(tight, c(list(data$value), options))
  map <- diag(length(fit$estimate))
  if (trend) map[1:2, 2] <- c(-centre, 1) / 100 # to the intercept and slope in the year itself
  names <- c(if (trend) c("loc:Intercept", "loc:year") else "loc", "scale", "xi")
  data.frame(
    series = data$series[1], case = paste0(family, if (trend) "/trend" else "/mle"),
    parameter = names[seq_len(nrow(map))], estimate = c(map %*% fit$estimate),
    stderr = sqrt(diag(map %*% fit$var.cov %*% t(map))), loglik = -fit$deviance / 2
  )
}

fits <- NULL
for (data in series) for (family in c("gev", "gumbel")) for (trend in c(FALSE, TRUE)) {
  if (!trend || !anyNA(data$year)) fits <- rbind(fits, rows(data, family, trend))
}
write.csv(fits, "fgev.csv", row.names = FALSE, quote = FALSE)
