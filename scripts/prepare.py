"""Read the data, and save what the later stages need of them."""

from gaussmi.pipeline.job import run_job
from gaussmi.pipeline.store import save
from gaussmi.preparation.building import read_dataset
from gaussmi.stages.missingness import arms_of
from gaussmi.stages.prepare import prepare
from gaussmi.study.schema import Study


def main(job):
    study = Study.model_validate(job.params.settings["study"])
    prepared = prepare(study, read_dataset(study))
    save(job.output.dataset, prepared.dataset)
    save(job.output.panel, prepared.panel)
    save(job.output.arms, arms_of(prepared.dataset, study.shown_by))
    save(job.output.events, prepared.events)
    paths = [*job.output.predictors, *job.output.designs, *job.output.scenarios]
    values = [*prepared.models.values(), *prepared.designs.values(), *prepared.plans.values()]
    for path, value in zip(paths, values, strict=True):
        save(path, value)


run_job(snakemake, main)
