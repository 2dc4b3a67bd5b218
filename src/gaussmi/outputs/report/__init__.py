"""Reports for people: the HTML pages of a study and a simulation."""
