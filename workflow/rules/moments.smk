rule moments:
    """Observed proportions and pairwise correlations."""
    input:
        panel=PANEL,
    output:
        moments="correlations/moments.json",
    log:
        "logs/moments.log",
    conda:
        ENVIRONMENT
    resources:
        mem_mb=PLAN.memory(0.5),
        runtime=PLAN.minutes(0.2),
    params:
        settings=PLAN.settings("wants_moments"),
    message:
        "moments: observed proportions and correlations"
    script:
        "../../scripts/moments.py"
