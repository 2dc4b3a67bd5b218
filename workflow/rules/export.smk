rule export:
    """Stack a method's completed data in one file."""
    input:
        dataset=DATASET,
        panel=PANEL,
        imputed=expand("{{source}}/imputed/{block}.npz", block=PLAN.blocks),
    output:
        stack="{source}/{file}",
    log:
        "logs/export/{source}/{file}.log",
    benchmark:
        "benchmarks/export/{source}/{file}.tsv"
    wildcard_constraints:
        file=r"completed\.\w+|export/[\w.]+",
    conda:
        ENVIRONMENT
    resources:
        mem_mb=PLAN.memory(1),
        runtime=PLAN.minutes(2),
    params:
        settings=PLAN.settings(),
    message:
        "export: {wildcards.source}/{wildcards.file}"
    script:
        "../../scripts/export.py"
