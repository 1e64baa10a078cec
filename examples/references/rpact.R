# Writes rpact.json. Run from the repository's root: Rscript examples/references/rpact.R
suppressMessages(library(rpact))

efficacy <- list(
  list(keys = list(boundary = "spending-obrien-fleming"), args = list(typeOfDesign = "asOF")),
  list(keys = list(boundary = "spending-pocock"), args = list(typeOfDesign = "asP")),
  list(keys = list(boundary = "spending-hsd", gamma = -2), args = list(typeOfDesign = "asHSD", gammaA = -2)),
  list(keys = list(boundary = "spending-power", rho = 2), args = list(typeOfDesign = "asKD", gammaA = 2)),
  list(keys = list(boundary = "obrien-fleming"), args = list(typeOfDesign = "OF")),
  list(keys = list(boundary = "pocock"), args = list(typeOfDesign = "P")),
  list(keys = list(boundary = "wang-tsiatis", delta = 0.1), args = list(typeOfDesign = "WT", deltaWT = 0.1))
)
futility <- list(
  list(keys = list(futility = "spending-obrien-fleming"), args = list(typeBetaSpending = "bsOF")),
  list(keys = list(futility = "spending-pocock"), args = list(typeBetaSpending = "bsP")),
  list(keys = list(futility = "spending-hsd", futility_parameter = -3), args = list(typeBetaSpending = "bsHSD", gammaB = -3)),
  list(keys = list(futility = "spending-power", futility_parameter = 1.5), args = list(typeBetaSpending = "bsKD", gammaB = 1.5))
)
calendars <- list(c(0.6, 1), c(0.3, 0.75, 1), c(0.2, 0.45, 0.7, 1), c(0.257, 0.432, 0.611, 0.809, 1))

designs <- list()
add <- function(rule, sides, looks, stop = list(), binding = NULL) {
  turn <- length(designs)
  alpha <- sides * c(0.025, 0.05, 0.01)[turn %% 3 + 1]
  beta <- c(0.2, 0.1)[turn %/% 2 %% 2 + 1]
  args <- c(rule$args, stop$args, list(alpha = alpha, beta = beta, sided = sides, informationRates = looks))
  args$bindingFutility <- binding
  design <- do.call(getDesignGroupSequential, args)
  more <- getDesignCharacteristics(design)
  keys <- c(rule$keys, stop$keys, list(alpha = alpha, beta = beta, looks = I(looks)))
  keys$alternative <- c("greater", "two-sided")[sides]
  keys$binding <- binding
  designs[[turn + 1]] <<- list(
    monitoring = keys,
    boundaries = I(design$criticalValues),
    futility_boundaries = I(if (is.null(binding)) numeric() else design$futilityBounds),
    inflation_factor = more$inflationFactor,
    crossing = I(more$rejectionProbabilities),
    expected_fraction = more$averageSampleNumber1 / more$inflationFactor
  )
}
next_calendar <- function(offset = 0) calendars[[(length(designs) %/% 2 + offset) %% 4 + 1]]

for (rule in efficacy) for (sides in 1:2) add(rule, sides, next_calendar())
for (i in 1:4) for (stop in futility) for (binding in c(FALSE, TRUE)) add(efficacy[[i]], 1, next_calendar(i), stop, binding)
for (rule in efficacy) for (binding in c(FALSE, TRUE)) {
  looks <- next_calendar()
  z <- round(head(looks, -1) - 0.4, 2)
  add(rule, 1, looks, list(keys = list(futility = I(z)), args = list(futilityBounds = z)), binding)
}

# Repeated p-values of z = 1.5 and 2.7577205 at the first two of three equal looks.
design <- getDesignGroupSequential(kMax = 3, alpha = 0.025, typeOfDesign = "asOF")
data <- getDataset(cumN = c(1e4, 2e4), cumMeans = c(1.5, 2.7577205 / sqrt(2)), cumStDevs = c(100, 100))
repeated_p <- head(getRepeatedPValues(getStageResults(design, data, normalApproximation = TRUE)), 2)

figures <- list(source = paste("R rpact", packageVersion("rpact")), repeated_p = repeated_p, designs = designs)
writeLines(gsub('{"monitoring"', '\n{"monitoring"', jsonlite::toJSON(figures, auto_unbox = TRUE, digits = 6), fixed = TRUE), "examples/references/rpact.json")
