rule pilot:
    """Measure how long the chains must run."""
    input:
        panel=PANEL,
        predictors=PREDICTORS,
        gaussianized=PLAN.gaussianized,
    output:
        pilot="{source}/pilot.npz",
    log:
        "logs/pilot/{source}.log",
    benchmark:
        "benchmarks/pilot/{source}.tsv"
    wildcard_constraints:
        source=PLAN.pattern(PLAN.models),
    conda:
        ENVIRONMENT
    resources:
        mem_mb=PLAN.memory(1),
        runtime=PLAN.minutes(3),
    params:
        settings=PLAN.settings("method"),
    message:
        "pilot: measuring the chains of {wildcards.source}"
    script:
        "../../scripts/pilot.py"


rule impute:
    """Draw a block of imputations on the normal scale."""
    input:
        panel=PANEL,
        predictors=PREDICTORS,
        gaussianized="{source}/gaussianized.npz",
        pilot="{source}/pilot.npz",
    output:
        draws="{source}/draws/{block}.npz",
    log:
        "logs/impute/{source}/{block}.log",
    benchmark:
        "benchmarks/impute/{source}/{block}.tsv"
    wildcard_constraints:
        source=PLAN.methods_that(gaussian=True),
    conda:
        ENVIRONMENT
    resources:
        mem_mb=PLAN.memory(1),
        runtime=PLAN.minutes(5),
    params:
        settings=PLAN.settings("method"),
    message:
        "impute: {wildcards.source} {wildcards.block}"
    script:
        "../../scripts/impute.py"


rule impute_chained:
    """Draw a block by chained equations, which need no conversion."""
    input:
        panel=PANEL,
        predictors=PREDICTORS,
        pilot="{source}/pilot.npz",
    output:
        draws="{source}/draws/{block}.npz",
        imputed="{source}/imputed/{block}.npz",
    log:
        "logs/impute_chained/{source}/{block}.log",
    benchmark:
        "benchmarks/impute_chained/{source}/{block}.tsv"
    wildcard_constraints:
        source=PLAN.methods_that(gaussian=False),
    conda:
        ENVIRONMENT
    resources:
        mem_mb=PLAN.memory(1),
        runtime=PLAN.minutes(5),
    params:
        settings=PLAN.settings("method"),
    message:
        "impute: {wildcards.source} {wildcards.block}"
    script:
        "../../scripts/impute_chained.py"
