rule gaussianize:
    """Put the observed data on a normal scale."""
    input:
        panel=PANEL,
        predictors=PREDICTORS,
        moments="correlations/moments.json",
        tetrachoric="correlations/tetrachoric.json",
    output:
        gaussianized="{source}/gaussianized.npz",
    log:
        "logs/gaussianize/{source}.log",
    wildcard_constraints:
        source=PLAN.methods_that(gaussian=True),
    conda:
        ENVIRONMENT
    resources:
        mem_mb=PLAN.memory(0.5),
        runtime=PLAN.minutes(0.2),
    params:
        settings=PLAN.settings("method"),
    message:
        "gaussianize: {wildcards.source}"
    script:
        "../../scripts/gaussianize.py"
