# Writes nlme.json. Run from the repository's root: Rscript examples/references/nlme.R
suppressMessages({library(nlme); library(emmeans); library(lmerTest)})
subjects <- read.csv("examples/mmrm/snapshot/subjects.csv")
subjects <- subjects[subjects$randomised <= "2025-10-31", ]
d <- merge(read.csv("examples/mmrm/snapshot/visits.csv"), subjects)
d <- d[d$date <= "2025-10-31" & !(d$week == 8 & d$baseline > 7.5), ]  # With gaps in the middle.
d$arm <- relevel(factor(d$arm), "placebo")
d$place <- match(d$week, c(4, 8, 16, 24))
d$week <- factor(d$week)
d <- d[order(d$id, d$place), ]
model <- change ~ arm * week + baseline * week
exact <- glsControl(tolerance = 1e-10, msMaxIter = 500)

figures_of <- function(correlation, weights = NULL) {
  fit <- gls(model, d, correlation, weights, control = exact)
  at <- list(baseline = mean(subjects$baseline))
  means <- emmeans(qdrg(model, d, coef(fit), vcov(fit), at = at), ~ arm | week)
  each <- summary(means)
  differences <- summary(contrast(means, "trt.vs.ctrl"))
  late <- summary(contrast(means, list(c(0, 0, 0, 0, -.5, .5, -.5, .5)), by = NULL))
  list(
    means = cbind(each$emmean, each$SE), differences = cbind(differences$estimate, differences$SE),
    averaged = c(late$estimate, late$SE)
  )
}

# Compound symmetry is a random intercept, for which lmerTest gives Satterthwaite's df.
mixed <- lmer(update(model, . ~ . + (1 | id)), d)
at_24 <- names(fixef(mixed)) %in% c("armactive", "armactive:week24")
figures <- list(
  source = paste0("R nlme ", packageVersion("nlme"), ", emmeans ", packageVersion("emmeans"),
                  " and lmerTest ", packageVersion("lmerTest")),
  fits = list(
    unstructured = figures_of(corSymm(form = ~ place | id), varIdent(form = ~ 1 | week)),
    toeplitz = figures_of(corARMA(form = ~ place | id, p = 3)),
    ar1 = figures_of(corAR1(form = ~ place | id)),
    `compound-symmetry` = figures_of(corCompSymm(form = ~ 1 | id))
  ),
  symmetric_df = contest1D(mixed, at_24 * 1)$df,
  symmetric_se = contest1D(mixed, at_24 * 1, ddf = "Kenward-Roger")$`Std. Error`
)
cat(jsonlite::toJSON(figures, digits = 8, auto_unbox = TRUE, pretty = TRUE), "\n",
    sep = "", file = "examples/references/nlme.json")
