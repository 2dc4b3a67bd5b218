"""From a regression's equations to its results: limits under separation, contrasts and margins."""
