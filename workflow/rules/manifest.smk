rule manifest:
    """Record each artifact's digest and what it was made from."""
    input:
        results=rules.report.output if PLAN.kind == "study" else rules.simulation_report.output,
        tables=rules.pool.output if PLAN.kind == "study" else rules.score.output,
        data=PLAN.data_files,
        documents=PLAN.documents,
        draws=expand("{source}/draws/{block}.npz", source=PLAN.models, block=PLAN.blocks),
    output:
        manifest="manifest.json",
    log:
        "logs/manifest.log",
    conda:
        ENVIRONMENT
    resources:
        mem_mb=PLAN.memory(0.5),
        runtime=PLAN.minutes(0.2),
    params:
        settings=PLAN.settings("source", "kind"),
    message:
        "manifest: recording the run"
    script:
        "../../scripts/manifest.py"
