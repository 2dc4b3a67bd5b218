rule sensitivity:
    """Cut existing draws again under a departure from missing at random."""
    input:
        panel=PANEL,
        predictors=PREDICTORS,
        departure="prepared/scenarios/{source}.npz",
        draws=PLAN.of_base("{base}/draws/{block}.npz"),
        on_treatment_plan=PLAN.of_on_treatment("prepared/predictors/{model}.npz"),
        on_treatment_draws=PLAN.of_on_treatment("{model}/draws/{block}.npz"),
    output:
        imputed="{source}/imputed/{block}.npz",
    log:
        "logs/sensitivity/{source}/{block}.log",
    wildcard_constraints:
        source=PLAN.pattern(PLAN.scenarios),
    conda:
        ENVIRONMENT
    resources:
        mem_mb=PLAN.memory(0.5),
        runtime=PLAN.minutes(0.2),
    params:
        settings=PLAN.settings("method", "scenario"),
    message:
        "sensitivity: {wildcards.source} {wildcards.block}"
    script:
        "../../scripts/sensitivity.py"


rule tipping_point:
    """Fit a grid of shifts to existing draws."""
    input:
        panel=PANEL,
        predictors=PREDICTORS,
        departure="prepared/scenarios/{source}.npz",
        draws=PLAN.of_base("{base}/draws/{block}.npz"),
        dataset=DATASET,
        design=PLAN.of_base("prepared/designs/{analysis}.npz"),
    output:
        grid="{source}/grid/{block}.npz",
    log:
        "logs/tipping_point/{source}/{block}.log",
    benchmark:
        "benchmarks/tipping_point/{source}/{block}.tsv"
    conda:
        ENVIRONMENT
    resources:
        mem_mb=PLAN.memory(2),
        runtime=PLAN.minutes(100),
    params:
        settings=PLAN.settings("method", "scenario", "analysis"),
    message:
        "tipping_point: {wildcards.source} {wildcards.block}"
    script:
        "../../scripts/tipping_point.py"
