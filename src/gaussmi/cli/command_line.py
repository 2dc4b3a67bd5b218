"""The command line. Each command imports what it needs when it runs, so that help is instant."""

import csv
import gc
import io
import os
import sys
from collections.abc import Callable
from contextlib import nullcontext
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from gaussmi import __version__
from gaussmi.cli.progress import following
from gaussmi.core.errors import InputError
from gaussmi.core.events import Event
from gaussmi.pipeline.engine import Engine, waiting_engine

if TYPE_CHECKING:
    from gaussmi.pipeline.launch import Execution
    from gaussmi.pipeline.run_plan import RunPlan

PATH = click.Path(path_type=Path)


def _say(line: str) -> None:
    click.echo(line, err=True)


class WithSnakemakeOptions(click.Command):
    """Hands whatever follows `--` to Snakemake."""

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        end = args.index("--") if "--" in args else len(args)
        rest = super().parse_args(ctx, args[:end])
        ctx.params["options"] = tuple(args[end + 1 :])
        return rest


def _workflow_options(command: Callable[..., None]) -> Callable[..., None]:
    command = click.option("--profile", default="local", help="local, slurm, or the folder of a Snakemake profile.")(
        command
    )
    command = click.option("--cores", type=click.IntRange(min=1), help="Jobs at once. [default: all cores]")(command)
    return click.option("--out", type=PATH, metavar="DIR", help="The results folder. [default: results/NAME]")(command)


def _engine() -> Engine:
    return click.get_current_context().with_resource(waiting_engine())


def _warn(sentence: str) -> None:
    _say(f"{click.style('Warning', fg='yellow')}: {sentence}")


def _execute(engine: Engine, plan: "RunPlan", folder: Path, table: str, execution: "Execution") -> None:
    from gaussmi.pipeline.launch import launch, only_informs

    for sentence in plan.warnings:
        _warn(sentence)
    with nullcontext(_say) if execution.options else following(_say) as watch:
        launch(engine, plan, folder, execution, watch)
    if only_informs(execution.options) or not (folder / "manifest.json").exists():
        return
    with (folder / "events.csv").open(encoding="utf-8", newline="") as file:
        rows = [row for row in csv.DictReader(file) if row["level"] == "warning"]
    for row in rows:
        event = Event(stage="", method=row["method"], what=row["what"], where=row["where"], level="warning", code="")
        if event.sentence() not in plan.warnings:
            _warn(event.sentence())
    if plan.kind == "study":
        from gaussmi.outputs.report.findings import last_line
        from gaussmi.pipeline.finished_run import FinishedRun

        click.echo(last_line(FinishedRun(folder).findings))
    click.echo(f"Report: {folder / 'report.html'}\nTable:  {folder / table}")


@click.group(context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(__version__, prog_name="gaussmi")
def commands() -> None:
    """Multiple imputation for incomplete longitudinal binary and ordinal outcomes.

    Start with `gaussmi init DATA`, or try `gaussmi run --example muscatine`.
    """


@commands.command(cls=WithSnakemakeOptions)
@click.argument("study", type=PATH, required=False)
@click.option("--example", metavar="NAME", help="Run a shipped study; `gaussmi example` lists them.")
@click.option(
    "--export", multiple=True, type=click.Choice(["mice", "stata", "sas", "xlsx", "docx"]), help="Also write this."
)
@_workflow_options
def run(study: Path | None, example: str | None, export: tuple[str, ...], out: Path | None, **settings: Any) -> None:
    """Impute, fit, pool and report. Options after `--` go to Snakemake."""
    engine = _engine()
    from gaussmi.cli import examples
    from gaussmi.pipeline.launch import Execution
    from gaussmi.pipeline.study_run import plan_study, results_folder
    from gaussmi.study.loading import load_study

    execution = Execution(**settings)
    if (study is None) == (example is None):
        raise InputError("Give a study file or --example NAME, one of the two.")
    checked = load_study(study or examples.shipped(example or "", examples.studies()))
    output = checked.output.model_copy(update={"export": list(dict.fromkeys([*checked.output.export, *export]))})
    folder = out or results_folder(checked.name)
    _execute(engine, plan_study(checked.model_copy(update={"output": output}), folder), folder, "pooled.csv", execution)


@commands.command(cls=WithSnakemakeOptions)
@click.argument("design")
@click.option("--preset", type=click.Choice(["quick", "full"]), default="quick", show_default=True, help="The size.")
@click.option("--replicates", type=click.IntRange(2, 100_000), help="For each scenario, instead of the preset's.")
@click.option("--only", multiple=True, metavar="SCENARIO", help="Run these scenarios only; * matches anything.")
@_workflow_options
def simulate(
    design: str, preset: str, replicates: int | None, only: tuple[str, ...], out: Path | None, **settings: Any
) -> None:
    """Run a simulation DESIGN, a file or a shipped name; or, given a study, check its methods on look-alike data."""
    engine = _engine()
    from gaussmi.cli import examples
    from gaussmi.pipeline.launch import Execution
    from gaussmi.pipeline.simulation_run import Size, plan_design, plan_self_check
    from gaussmi.pipeline.study_run import results_folder
    from gaussmi.study.loading import as_document, study_from

    is_file = Path(design).is_file() or Path(design).suffix
    document = as_document(design if is_file else examples.shipped(design, examples.designs() | examples.studies()))
    size = Size(preset, replicates, only)
    if "data" in document.content:
        study = study_from(document)
        folder = out or results_folder(f"{study.name}-self-check")
        plan = plan_self_check(study, size)
    else:
        plan = plan_design(document, size)
        folder = out or results_folder(plan.source["design"]["name"])
    _execute(engine, plan, folder, "measures.csv", Execution(**settings))


@commands.command()
@click.argument("name", required=False)
@click.argument("folder", metavar="[DIR]", type=PATH, required=False)
def example(name: str | None, folder: Path | None) -> None:
    """Copy a shipped study or simulation design into DIR to edit, or list them."""
    from gaussmi.cli import examples

    if name is None:
        click.echo(f"Studies: {', '.join(examples.studies())}\nSimulation designs: {', '.join(examples.designs())}")
    else:
        click.echo(f"Wrote {examples.copy_example(name, folder or Path(name))}")


@commands.command()
@click.argument("name")
@click.option("--from", "local", type=PATH, metavar="FILE", help="Take the file from here instead of the network.")
def download(name: str, local: Path | None) -> None:
    """Fetch data that cannot ship: schizophrenia or nychanes-2013."""
    from gaussmi.intake import downloads

    click.echo(f"Checked and stored as {downloads.download(name, local)}")


@commands.command()
@click.argument("data", type=PATH)
@click.option("--out", type=PATH, metavar="FILE", help="The study file to write. [default: the data's name, as .yaml]")
@click.option("--sheet", help="The sheet of a workbook, or the data frame in an R data file.")
@click.option("--id", metavar="COLUMN", help="What identifies a subject, or none.")
@click.option("--time", metavar="COLUMN", help="The visit, or none. For a wide file, the name to give it.")
@click.option("--outcome", metavar="COLUMN", help="The outcome. For a wide file, the stem of its columns.")
@click.option("--arm", metavar="COLUMN", help="The groups to compare, or none.")
@click.option("--no-input", is_flag=True, help="Ask nothing, even in a terminal.")
def init(data: Path, out: Path | None, sheet: str | None, no_input: bool, **given: str | None) -> None:
    """Draft a study file from a data file. In a terminal, it asks for each role that no flag names."""
    from gaussmi.cli.init.draft import write_draft

    asks = sys.stdin.isatty() and sys.stdout.isatty() and not no_input
    click.echo(write_draft(data, out, sheet, given, asks=asks))


@commands.command()
@click.argument("study", type=PATH)
def check(study: Path) -> None:
    """Validate a study and its data, and print what was read."""
    from gaussmi.intake.read_dataset import read_dataset
    from gaussmi.outputs.overview import overview_lines
    from gaussmi.stages.prepare.prepared import prepare
    from gaussmi.study.loading import load_study

    checked = load_study(study)
    click.echo("\n".join(overview_lines(checked, prepare(checked, read_dataset(checked)))))


@commands.command()
@click.argument("folder", metavar="DIR", type=PATH)
@click.option("--rerun", is_flag=True, help="Also recompute the recorded study, and compare its tables.")
@click.option("--data", type=PATH, metavar="FILE", help="The input file, if it has moved.")
@click.option("--cores", type=click.IntRange(min=1), help="Jobs at once, with --rerun.")
def verify(folder: Path, rerun: bool, data: Path | None, cores: int | None) -> None:
    """Check a finished run against its manifest. Exits 1 if anything differs."""
    from gaussmi.pipeline import verify as checks
    from gaussmi.pipeline.launch import Execution

    manifest = checks.read_manifest(folder)
    inputs = checks.find_inputs(folder, manifest, data)
    problems = [*checks.altered_files(folder, manifest), *checks.stale_files(folder, manifest)]
    problems += [one.problem for one in inputs if one.problem]
    for one in (one for one in inputs if not one.path):
        remedy = "--data FILE says where it is" if one is inputs[0] else "put it beside the file of --data"
        absent = f"The input file {one.sought} was not found; {remedy}."
        if rerun:
            raise InputError(absent)
        _say(absent)
    if rerun and all(one.is_same for one in inputs):
        with following(_say) as watch:
            problems += checks.recomputed_differences(folder, manifest, inputs, Execution(cores), _say, watch)
    click.echo("\n".join(problems) or f"All {len(manifest['artifacts'])} files match the manifest.")
    sys.exit(1 if problems else 0)


def main() -> None:
    """Run a command. An expected failure is one message: status 2 for bad input, and 1 otherwise."""
    for variable in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"):
        os.environ[variable] = "1"  # as in the jobs, so that the plan's digests are of the same numbers
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):  # a console that is not UTF-8 lacks some of the users' characters
            stream.reconfigure(errors="backslashreplace")
    gc.set_threshold(100_000)  # most of a short command is imports, which the collector would keep interrupting
    try:
        commands()
    except Exception as error:
        from gaussmi.pipeline.job import explain
        from gaussmi.pipeline.launch import RunFailedError

        if not isinstance(error, InputError | RunFailedError | OSError | MemoryError):
            raise
        _say(f"Error: {error if isinstance(error, RunFailedError) else explain(error)}")
        sys.exit(2 if isinstance(error, InputError) else 1)
    finally:
        gc.freeze()  # and the exit need not walk through them
