# Writes geepack.json. Run from the repository's root: Rscript examples/references/geepack.R
suppressMessages(library(geepack))
d <- merge(read.csv("examples/gee/snapshot/visits.csv"), read.csv("examples/gee/snapshot/subjects.csv"))
d <- d[(d$id + 2 * d$month / 3) %% 7 != 0, ]  # Gaps between visits, besides the dropout.
d <- transform(d[order(d$id, d$month), ], arm = relevel(factor(arm), "control"), high = 1 * (score > 50), wave = month / 3 + 1)
waves <- split(d$wave, d$id)

# Each pair of visits is named explicitly, so that a gap cannot shift the pairs.
pairs <- do.call(rbind, lapply(waves[lengths(waves) > 1], function(w) t(combn(w, 2))))
every <- t(combn(5, 2))
zcor <- 1 * outer(10 * pairs[, 1] + pairs[, 2], 10 * every[, 1] + every[, 2], "==")

fits <- list()
for (family in c("gaussian", "binomial")) for (correlation in c("ar1", "unstructured")) {
  d$y <- if (family == "gaussian") d$score else d$high
  control <- geese.control(epsilon = 1e-12, maxit = 200)
  fit <- if (correlation == "ar1") {
    geeglm(y ~ arm * month + age, family, d, id = id, waves = wave, corstr = "ar1", control = control)
  } else {
    geeglm(y ~ arm * month + age, family, d, id = id, zcor = zcor, corstr = "userdefined", control = control)
  }
  table <- coef(summary(fit))
  fits[[length(fits) + 1]] <- list(family = family, correlation = correlation, estimate = table[, 1], se = table[, 2])
}
source <- paste("R geepack", packageVersion("geepack"))
jsonlite::write_json(list(source = source, fits = fits), "examples/references/geepack.json", auto_unbox = TRUE, digits = 12, pretty = TRUE)
