rule bias_check:
    """Hide more values as the study lost its own, impute again, and measure the drift."""
    input:
        dataset=DATASET,
        panel=PANEL,
        predictors=PREDICTORS,
        gaussianized=PLAN.gaussianized,
        pilot="{source}/pilot.npz",
        imputed=expand("{{source}}/imputed/{block}.npz", block=PLAN.blocks),
        designs=expand("prepared/designs/{name}.npz", name=PLAN.analyses),
        fits=expand("{{source}}/fits/{analysis}/{block}.json", analysis=PLAN.analyses, block=PLAN.blocks),
    output:
        check="{source}/bias_check.json",
    log:
        "logs/bias_check/{source}.log",
    benchmark:
        "benchmarks/bias_check/{source}.tsv"
    wildcard_constraints:
        source=PLAN.pattern(PLAN.checked),
    conda:
        ENVIRONMENT
    resources:
        mem_mb=PLAN.memory(1.5),
        runtime=PLAN.minutes(10),
    params:
        settings=PLAN.settings("method", "analyses", "arm", "blocks"),
    message:
        "bias_check: imputing again with {wildcards.source}"
    script:
        "../../scripts/bias_check.py"
