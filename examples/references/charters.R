# Writes charters.jsonl. Run from the repository's root: Rscript examples/references/charters.R
suppressMessages(library(rpact))

case <- function(keys, looks, sided, alpha, ..., of = "boundaries") {
  design <- getDesignGroupSequential(informationRates = looks, sided = sided, ...,
                                     alpha = if (is.null(keys$harm_alpha)) alpha else keys$harm_alpha)
  rule <- list(alpha = alpha, looks = looks, alternative = c("greater", "two-sided")[sided])
  list(monitoring = c(rule, keys), of = of, values = design$criticalValues)
}

cases <- list()
for (looks in list(c(0.5, 1), c(0.3, 0.75, 1), c(0.2, 0.4, 0.6, 0.8, 1))) {
  for (sided in 1:2) {
    alpha <- 0.025 * sided
    spent <- alpha * looks^2.5
    cases <- c(cases, list(
      case(list(boundary = "haybittle-peto"), looks, sided, alpha, typeOfDesign = "HP"),
      case(list(boundary = "haybittle-peto", interim_z = 3.29), looks, sided, alpha,
           typeOfDesign = "HP", constantBoundsHP = 3.29),
      case(list(boundary = "spending-given", spent = spent), looks, sided, alpha,
           typeOfDesign = "asUser", userAlphaSpending = spent)
    ))
  }
  harm <- list(boundary = "pocock", harm = "spending-hsd", harm_parameter = 1, harm_alpha = 0.1)
  cases <- c(cases, list(case(harm, looks, 1, 0.025, typeOfDesign = "asHSD", gammaA = 1, of = "harm_boundaries")))
}
writeLines(vapply(cases, function(x) as.character(jsonlite::toJSON(x, auto_unbox = TRUE, digits = 12)), ""),
           "examples/references/charters.jsonl")
