rule tetrachoric:
    """The normal correlation matrix behind them."""
    input:
        moments="correlations/moments.json",
    output:
        tetrachoric="correlations/tetrachoric.json",
    log:
        "logs/tetrachoric.log",
    conda:
        ENVIRONMENT
    resources:
        mem_mb=PLAN.memory(0.5),
        runtime=PLAN.minutes(0.2),
    params:
        settings=PLAN.settings(),
    message:
        "tetrachoric: correlations on the normal scale"
    script:
        "../../scripts/tetrachoric.py"
