# Writes factor.rds, a small invented table with each kind of column that R users keep.
labelled <- structure(c(1, 1, 2, 2, 1, 1), labels = c(placebo = 1, drug = 2), class = c("haven_labelled", "vctrs_vctr", "double"))
trial <- data.frame(id = rep(c("01", "02", "03"), each = 2), time = as.Date("2024-01-01") + c(0, 28, 3, 30, 9, 40),
                    y = ordered(c("none", NA, "bad", "mild", "mild", NA), c("none", "mild", "bad")),
                    smoker = c(TRUE, TRUE, NA, NA, FALSE, FALSE), age = c(NA, NA, 41L, 41L, 52L, 52L),
                    site = c("é", "é", NA, NA, "b", "b"))
trial$arm <- labelled
saveRDS(trial, "factor.rds")
