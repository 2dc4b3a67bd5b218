# Writes muscatine.csv from the copy of Woolson and Clarke's table in the R package geepack.
children <- geepack::muscatine
children$female <- as.integer(children$gender == "F")
children$obese <- as.integer(children$obese == "yes")
columns <- c("id", "female", "base_age", "age", "occasion", "obese")
write.csv(children[columns], "muscatine.csv", row.names = FALSE, quote = FALSE, na = "")
