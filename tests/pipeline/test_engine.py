"""The process that runs Snakemake."""

import pytest
from snakemake.script import PythonScript

from gaussmi.core.errors import InputError
from gaussmi.pipeline.snakemake_internals import can_run_warm, check_workflow, is_plain_script
from gaussmi.pipeline.warm_jobs import use_warm_interpreters


def test_jobs_start_as_usual_if_snakemakes_method_has_changed(monkeypatch):
    assert can_run_warm()

    def changed(self, fname, edit=False, timeout=None):
        raise NotImplementedError

    monkeypatch.setattr(PythonScript, "execute_script", changed)
    use_warm_interpreters()
    assert PythonScript.execute_script is changed and not is_plain_script(object())


def test_a_workflow_that_is_not_as_expected_is_refused():
    with pytest.raises(InputError, match="Use `gaussmi run`"):
        check_workflow(object())
