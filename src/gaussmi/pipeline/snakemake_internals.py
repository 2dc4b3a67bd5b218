"""Every name of Snakemake's that gaussmi uses and that Snakemake does not document. Check these when it is upgraded."""

from inspect import signature
from operator import attrgetter
from typing import Any

from gaussmi.core.errors import InputError

# warm_jobs replaces snakemake.script.PythonScript.execute_script, and times a job by snakemake.benchmark.benchmarked.
EXECUTE_SCRIPT_ARGUMENTS = ["self", "fname", "edit"]
BENCHMARKED_ARGUMENTS = ["pid", "benchmark_record"]
# Of a script: any of the first gives a job an environment of its own, and the last is where its times are noted.
SCRIPT_ENVIRONMENTS = ("conda_env", "container_img", "env_modules", "shadow_dir")
SCRIPT_ATTRIBUTES = (*SCRIPT_ENVIRONMENTS, "bench_record")
# Of the Snakefile's `workflow`. configure reads them only under a plain `snakemake`, but for `is_main_process`.
WORKFLOW_ATTRIBUTES = (
    "is_main_process",
    "workdir_init",
    "overwrite_configfiles",
    "overwrite_workdir",
    "config_settings.config",
    "modifier.is_module",
    "modifier.parent_modifier",
    "modifier.path_modifier.prefix",
)
# engine calls snakemake.cli.main, which is what the command `snakemake` runs.


def can_run_warm() -> bool:
    """Return whether the method that warm jobs replace is there, and takes what it did."""
    try:
        from snakemake.benchmark import benchmarked
        from snakemake.script import PythonScript

        of_method = list(signature(PythonScript.execute_script).parameters)
        of_timer = list(signature(benchmarked).parameters)
    except (ImportError, AttributeError, TypeError, ValueError):
        return False
    return of_method == EXECUTE_SCRIPT_ARGUMENTS and of_timer[:2] == BENCHMARKED_ARGUMENTS


def is_plain_script(script: Any) -> bool:
    """Return whether a job's script is as expected, and runs in Snakemake's own environment."""
    is_as_expected = all(hasattr(script, name) for name in SCRIPT_ATTRIBUTES)
    return is_as_expected and not any(getattr(script, name) for name in SCRIPT_ENVIRONMENTS)


def check_workflow(workflow: Any) -> None:
    """Refuse to guess at what a plain `snakemake` was asked for."""
    for name in WORKFLOW_ATTRIBUTES:
        try:
            attrgetter(name)(workflow)
        except AttributeError:
            raise InputError(
                f"This Snakemake has no workflow.{name}, which gaussmi reads. Use `gaussmi run`, or install the "
                "Snakemake of envs/requirements.txt."
            ) from None
