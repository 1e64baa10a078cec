# Writes clubsandwich.json. Run from the repository's root: Rscript examples/references/clubsandwich.R
suppressMessages(library(clubSandwich))
d <- merge(read.csv("examples/gee/snapshot/visits.csv"), read.csv("examples/gee/snapshot/subjects.csv"))
d <- d[d$id <= 30 & (d$arm == "control" | d$id %% 3 == 0), ]  # Few, and unequal between the arms.
d$arm <- relevel(factor(d$arm), "control")
fit <- lm(score ~ arm * month + age, d)
each <- coef_test(fit, vcov = "CR2", cluster = d$id, test = "Satterthwaite")
joint <- Wald_test(fit, constrain_zero(c(2, 5)), vcov = "CR2", cluster = d$id, test = "HTZ")
figures <- list(
  source = paste("R clubSandwich", packageVersion("clubSandwich")),
  estimate = each$beta, se = each$SE, df = each$df_Satt, joint_p = joint$p_val
)
jsonlite::write_json(figures, "examples/references/clubsandwich.json", auto_unbox = TRUE, digits = 12, pretty = TRUE)
