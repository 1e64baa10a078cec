# Writes smart.json. Run from the repository's root: Rscript examples/references/smart.R
# Each regime's value is the mean of the outcomes, weighted by 1 / the chance of the treatments.
trial <- read.csv("examples/smart/snapshot/subjects.csv")
one <- rep(1, nrow(trial))
path <- with(trial, ave(one, first, responded, second, FUN = sum) / ave(one, first, responded, FUN = sum))
weight <- 1 / (path * ave(one, trial$first, FUN = sum) / nrow(trial))
value <- function(start, then) {
  follows <- with(trial, first == start & (responded == "yes" | second == then))
  weighted.mean(trial$function.[follows], weight[follows])
}
values <- list(`A-then-C` = value("A", "C"), `A-then-D` = value("A", "D"),
               `B-then-E` = value("B", "E"), `B-then-F` = value("B", "F"))
jsonlite::write_json(list(source = "R, by weighted means", values = values),
                     "examples/references/smart.json", auto_unbox = TRUE, digits = 10, pretty = TRUE)
