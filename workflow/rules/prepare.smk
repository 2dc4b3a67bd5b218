rule prepare:
    """Read the data; build the wide table, the predictors and the designs."""
    output:
        dataset="prepared/dataset.npz",
        panel="prepared/panel.npz",
        arms="prepared/arms.npz",
        events="prepared/events.json",
        predictors=expand("prepared/predictors/{name}.npz", name=PLAN.methods),
        designs=expand("prepared/designs/{name}.npz", name=PLAN.analyses),
        scenarios=expand("prepared/scenarios/{name}.npz", name=PLAN.scenarios),
    log:
        "logs/prepare.log",
    benchmark:
        "benchmarks/prepare.tsv"
    conda:
        ENVIRONMENT
    resources:
        mem_mb=PLAN.memory(1),
        runtime=PLAN.minutes(1),
    params:
        settings=PLAN.settings("study", "input"),
    message:
        "prepare: reading the data"
    script:
        "../../scripts/prepare.py"
