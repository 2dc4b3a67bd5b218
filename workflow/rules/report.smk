REPORTED = dict(
    dataset=DATASET,
    arms=ARMS,
    results="results.json",
    plan="prepared/plan.json",
    missingness="available/missingness.json",
    summaries=expand("{source}/summary.json", source=PLAN.sources),
)


rule report:
    """Write the self-contained report, and save its figures."""
    input:
        **REPORTED,
    output:
        html=report("report.html", caption="../report/report.rst", category="Results"),
    log:
        "logs/report.log",
    conda:
        ENVIRONMENT
    resources:
        mem_mb=PLAN.memory(0.5),
        runtime=PLAN.minutes(0.2),
    params:
        settings=PLAN.settings("source", "names"),
    message:
        "report: writing report.html"
    script:
        "../../scripts/report.py"


rule word_file:
    """Write the first screen, the tables and the methods paragraph as a Word file."""
    input:
        **REPORTED,
    output:
        document="results.docx",
    log:
        "logs/word_file.log",
    conda:
        ENVIRONMENT
    resources:
        mem_mb=PLAN.memory(0.5),
        runtime=PLAN.minutes(0.2),
    params:
        settings=PLAN.settings("source", "names"),
    message:
        "word_file: writing results.docx"
    script:
        "../../scripts/word_file.py"
