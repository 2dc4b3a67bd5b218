rule pool:
    """Pool every fit by Rubin's rules, and gather the events."""
    input:
        panel=PANEL,
        events="prepared/events.json",
        inferences="prepared/inferences.json",
        tetrachoric="correlations/tetrachoric.json",
        designs=expand("prepared/designs/{name}.npz", name=PLAN.analyses),
        summaries=expand("{source}/summary.json", source=PLAN.methods),
        available=expand("available/fits/{analysis}.json", analysis=PLAN.analyses),
        fits=expand(
            "{source}/fits/{analysis}/{block}.json", source=PLAN.sources, analysis=PLAN.analyses, block=PLAN.blocks
        ),
        departures=expand("prepared/scenarios/{source}.npz", source=PLAN.scenarios),
        grids=expand("{source}/grid/{block}.npz", source=PLAN.grids, block=PLAN.blocks),
        bias_checks=expand("{source}/bias_check.json", source=PLAN.checked),
    output:
        **PLAN.tables,
        results="results.json",
        pooled=report("pooled.csv", caption="../report/pooled.rst", category="Results"),
        events=report("events.csv", caption="../report/events.rst", category="Results"),
        joint_tests="joint_tests.csv",
        complete_cases="complete_cases.csv",
    log:
        "logs/pool.log",
    conda:
        ENVIRONMENT
    resources:
        mem_mb=PLAN.memory(0.5),
        runtime=PLAN.minutes(0.2),
    params:
        settings=PLAN.settings("names", "blocks", "checked"),
    message:
        "pool: Rubin's rules"
    script:
        "../../scripts/pool.py"
