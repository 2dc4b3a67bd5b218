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
        file=r"completed\.\w+|export/\w+\.(csv|dta)",
    conda:
        ENVIRONMENT
    resources:
        mem_mb=PLAN.memory(1),
        runtime=PLAN.minutes(2),
    params:
        settings=PLAN.settings("blocks"),
    message:
        "export: {wildcards.source}/{wildcards.file}"
    script:
        "../../scripts/export.py"


rule loader:
    """Write the script that reads an export with its types, level order and reference levels."""
    input:
        dataset=DATASET,
    output:
        script="{source}/export/{file}",
    log:
        "logs/loader/{source}/{file}.log",
    wildcard_constraints:
        file=r"\w+\.(R|do|sas)",
    conda:
        ENVIRONMENT
    params:
        settings=PLAN.settings(),
    message:
        "loader: {wildcards.source}/export/{wildcards.file}"
    script:
        "../../scripts/loader.py"
