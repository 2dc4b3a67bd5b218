# `snakemake --cores 2` runs config/config.yaml; `--configfile STUDY` runs another study or a simulation design.


include: "workflow/Snakefile"


rule results:
    default_target: True
    input:
        rules.all.input,
