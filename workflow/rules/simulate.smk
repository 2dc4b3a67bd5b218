rule calibrate:
    """Build one scenario's generator and missingness model, and find its true values."""
    output:
        setting="prepared/scenarios/{source}.npz",
    log:
        "logs/calibrate/{source}.log",
    benchmark:
        "benchmarks/calibrate/{source}.tsv"
    conda:
        ENVIRONMENT
    resources:
        mem_mb=PLAN.memory(1, cells=4_000_000),
        runtime=PLAN.minutes(1, cells=4_000_000),
    params:
        settings=PLAN.settings("scenario"),
    message:
        "calibrate: the true values of {wildcards.source}"
    script:
        "../../scripts/calibrate.py"


rule replicate:
    """Draw, impute, fit and pool a block of replicates."""
    input:
        setting="prepared/scenarios/{source}.npz",
    output:
        replicates="replicates/{source}/{block}.csv",
    log:
        "logs/replicate/{source}/{block}.log",
    benchmark:
        "benchmarks/replicate/{source}/{block}.tsv"
    conda:
        ENVIRONMENT
    resources:
        mem_mb=PLAN.memory(1),
        runtime=PLAN.minutes(2000),
    params:
        settings=PLAN.settings("scenario"),
    message:
        "replicate: {wildcards.source} {wildcards.block}"
    script:
        "../../scripts/replicate.py"


rule score:
    """Score the replicates against their targets."""
    input:
        replicates=expand("replicates/{source}/{block}.csv", source=PLAN.scenarios, block=PLAN.blocks),
    output:
        measures=report("measures.csv", caption="../report/measures.rst", category="Results"),
        events=report("events.csv", caption="../report/events.rst", category="Results"),
    log:
        "logs/score.log",
    conda:
        ENVIRONMENT
    resources:
        mem_mb=PLAN.memory(0.5),
        runtime=PLAN.minutes(0.2),
    params:
        settings=PLAN.settings("targets", "blocks"),
    message:
        "score: bias, coverage and their Monte Carlo errors"
    script:
        "../../scripts/score.py"


rule simulation_report:
    """Write the simulation's report, and save its figures."""
    input:
        measures="measures.csv",
        events="events.csv",
        replicates=expand("replicates/{source}/{block}.csv", source=PLAN.scenarios, block=PLAN.blocks),
    output:
        html=report("report.html", caption="../report/report.rst", category="Results"),
    log:
        "logs/simulation_report.log",
    conda:
        ENVIRONMENT
    resources:
        mem_mb=PLAN.memory(0.5),
        runtime=PLAN.minutes(0.2),
    params:
        settings=PLAN.settings("source"),
    message:
        "report: writing report.html"
    script:
        "../../scripts/simulation_report.py"
