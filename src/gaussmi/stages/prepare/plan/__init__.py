"""The automatic choices: what each method's imputation model holds, and how each analysis is fitted."""
