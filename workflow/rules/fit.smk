rule fit:
    """Fit one analysis to a block of completed data sets."""
    input:
        dataset=DATASET,
        panel=PANEL,
        design=DESIGN,
        imputed="{source}/imputed/{block}.npz",
    output:
        fits="{source}/fits/{analysis}/{block}.json",
    log:
        "logs/fit/{source}/{analysis}/{block}.log",
    benchmark:
        "benchmarks/fit/{source}/{analysis}/{block}.tsv"
    conda:
        ENVIRONMENT
    resources:
        mem_mb=PLAN.memory(1),
        runtime=PLAN.minutes(5),
    params:
        settings=PLAN.settings("analysis"),
    message:
        "fit: {wildcards.analysis} to {wildcards.source} {wildcards.block}"
    script:
        "../../scripts/fit.py"


rule fit_available:
    """Fit one analysis to the available cases, and to the complete ones."""
    input:
        dataset=DATASET,
        design=DESIGN,
    output:
        fits="available/fits/{analysis}.json",
    log:
        "logs/fit_available/{analysis}.log",
    benchmark:
        "benchmarks/fit_available/{analysis}.tsv"
    conda:
        ENVIRONMENT
    resources:
        mem_mb=PLAN.memory(1),
        runtime=PLAN.minutes(1),
    params:
        settings=PLAN.settings("analysis"),
    message:
        "fit: {wildcards.analysis} to the observed data"
    script:
        "../../scripts/fit_available.py"
