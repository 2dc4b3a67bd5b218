rule back_convert:
    """Cut a block of draws into levels."""
    input:
        panel=PANEL,
        predictors=PREDICTORS,
        draws="{source}/draws/{block}.npz",
    output:
        imputed="{source}/imputed/{block}.npz",
    log:
        "logs/back_convert/{source}/{block}.log",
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
        "back_convert: {wildcards.source} {wildcards.block}"
    script:
        "../../scripts/back_convert.py"
