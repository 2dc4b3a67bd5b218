"""Six changes that each give a wrong number, and that the tests must always catch."""

from pathlib import Path

from mutants.mutant import Mutant

# Each has a file, a piece of one of its lines, and what replaces that piece.
CHANGES = {
    "jump to reference uses the subject's own arm's covariance": (
        "imputation/sensitivity/reference_based.py",
        "cholesky(reference.covariance)",
        'cholesky((own if assumption == "jump_to_reference" else reference).covariance)',
    ),
    "the survey weight is left out of the imputation": (
        "stages/prepare/plan/context_terms.py",
        'yield PredictorTerm("log weight"',
        'PredictorTerm("log weight"',
    ),
    "the pooled CMH test ignores the variance between imputations": (
        "analysis/pooling/joint.py",
        "pooled.estimate[0] / np.sqrt(pooled.total_variance[0])",
        "pooled.estimate[0]",
    ),
    "fcs draws no coefficients for a score": (
        "imputation/samplers/regressions/linear_regression.py",
        "estimate[..., 0] + sd * noise",
        "estimate[..., 0] + 0 * noise",
    ),
    "copy_reference is computed as jump to reference": (
        "imputation/sensitivity/reference_based.py",
        'reference.means if assumption == "copy_reference" else own.means',
        "own.means",
    ),
    "the win odds' variance has the power 2 for 4": (
        "analysis/models/win_odds.py",
        "(1 - probability) ** 4",
        "(1 - probability) ** 2",
    ),
}


def named() -> dict[str, Mutant]:
    """Return each change as a mutant of today's source."""
    mutants = {}
    for title, (module, old, new) in CHANGES.items():
        file = f"src/gaussmi/{module}"
        found = [(k, text) for k, text in enumerate(Path(file).read_text().split("\n"), 1) if old in text]
        if len(found) != 1:
            raise SystemExit(f"{file} has `{old}` on {len(found)} lines. Restate the change in tools/mutants/named.py.")
        line, text = found[0]
        mutants[title] = Mutant(file, line, text, text.replace(old, new))
    return mutants
