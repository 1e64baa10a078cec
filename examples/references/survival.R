# Writes survival.json. Run from the repository's root: Rscript examples/references/survival.R
suppressMessages({library(survival); library(rpact)})
whole <- read.csv("examples/udca/snapshot/subjects.csv", na.strings = "")
day <- function(x) as.numeric(as.Date(x))

# Times are rounded up to whole steps, and a long step makes heavy ties.
at <- function(cutoff, step) {
  d <- whole[day(whole$randomised) <= day(cutoff), ]
  d$event <- !is.na(d$failure) & day(d$failure) <= day(cutoff)
  end <- ifelse(d$event, day(d$failure), pmin(day(d$last_contact), day(cutoff)))
  d$time <- step * ceiling((end - day(d$randomised)) / step)
  d
}
log_rank <- function(d) {
  test <- survdiff(Surv(time, event) ~ arm + strata(stage), d)
  sum((test$obs - test$exp)[2, ]) / sqrt(test$var[2, 2])
}
figures_of <- function(step) {
  d <- at("1993-06-30", step)
  cox <- function(ties) coxph(Surv(time, event) ~ arm + strata(stage), d, ties = ties)
  robust <- coxph(Surv(time, event) ~ arm + strata(stage), d, ties = "breslow", robust = TRUE)
  curves <- survfit(Surv(time, event) ~ arm, d, conf.type = "log-log")
  table <- summary(curves, rmean = 1095)$table
  year <- summary(curves, times = 730)
  list(
    step = step, log_rank = log_rank(d),
    breslow = unname(summary(cox("breslow"))$coefficients[1, c(1, 3)]),
    efron = unname(summary(cox("efron"))$coefficients[1, c(1, 3)]),
    robust_se = sqrt(robust$var[1]), drift_p = cox.zph(cox("breslow"))$table[1, 3],
    restricted_means = unname(table[, "rmean"]), restricted_se = sqrt(sum(table[, "se(rmean)"]^2)),
    medians = unname(table[, c("median", "0.95LCL", "0.95UCL")]),
    at_730 = cbind(year$surv, year$lower, year$upper)
  )
}

designed <- function(ratio, allocation, dropout) {
  rule <- getDesignGroupSequential(informationRates = c(.4, .75, 1), typeOfDesign = "asOF", beta = .1)
  size <- getSampleSizeSurvival(
    rule, median2 = 12, hazardRatio = ratio, allocationRatioPlanned = allocation,
    accrualTime = c(0, 24), maxNumberOfSubjects = 600,
    dropoutRate1 = 1 - exp(-12 * dropout), dropoutRate2 = 1 - exp(-12 * dropout), dropoutTime = 12
  )
  list(
    ratio = ratio, allocation = allocation, dropout = dropout,
    events = size$maxNumberOfEvents, times = c(size$analysisTime)
  )
}

looks <- lapply(c("1990-12-31", "1991-12-31"), at, step = 1)
events <- sapply(looks, function(d) sum(d$event))
analysed <- getAnalysisResults(
  getDesignGroupSequential(informationRates = c(events / 75, 1), typeOfDesign = "asOF"),
  getDataset(cumulativeEvents = events, cumulativeLogRanks = sapply(looks, log_rank)),
  directionUpper = FALSE
)

figures <- list(
  source = paste("R survival", packageVersion("survival"), "and rpact", packageVersion("rpact")),
  fits = lapply(c(1, 365), figures_of),
  designs = list(designed(0.7, 1, 0), designed(0.65, 2, 0.01), designed(1.5, 0.5, 0.03)),
  course = list(
    boundaries = -analysed$.design$criticalValues[1:2], final_p = analysed$finalPValues[2]
  )
)
cat(jsonlite::toJSON(figures, digits = 9, auto_unbox = TRUE, pretty = TRUE, na = "null"), "\n",
    sep = "", file = "examples/references/survival.json")
