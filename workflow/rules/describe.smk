rule missingness:
    """Describe what is missing, and what predicts it."""
    input:
        dataset=DATASET,
        panel=PANEL,
        arms=ARMS,
    output:
        missingness="available/missingness.json",
    log:
        "logs/missingness.log",
    conda:
        ENVIRONMENT
    resources:
        mem_mb=PLAN.memory(0.5),
        runtime=PLAN.minutes(0.2),
    params:
        settings=PLAN.settings(),
    message:
        "missingness: patterns and predictors"
    script:
        "../../scripts/missingness.py"


rule describe:
    """Compare a method's completed data with the observed data."""
    input:
        panel=PANEL,
        arms=ARMS,
        pilot=PLAN.of_base("{base}/pilot.npz"),
        on_treatment=PLAN.of_on_treatment("{model}/pilot.npz"),
        imputed=expand("{{source}}/imputed/{block}.npz", block=PLAN.blocks),
    output:
        summary="{source}/summary.json",
    log:
        "logs/describe/{source}.log",
    conda:
        ENVIRONMENT
    resources:
        mem_mb=PLAN.memory(0.5),
        runtime=PLAN.minutes(0.2),
    params:
        settings=PLAN.settings("scenario", "blocks"),
    message:
        "describe: {wildcards.source}"
    script:
        "../../scripts/describe.py"
