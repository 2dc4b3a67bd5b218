rule prepare:
    """Publish one of the files that planning prepared from the data; see gaussmi.pipeline.run_plan for why."""
    output:
        prepared="prepared/{file}",
    log:
        "logs/prepare/{file}.log",
    wildcard_constraints:
        file=PLAN.pattern(PLAN.staged),
    localrule: True
    conda:
        ENVIRONMENT
    params:
        settings=PLAN.settings("input", "staged"),
    message:
        "prepare: {wildcards.file}"
    script:
        "../../scripts/prepare.py"
