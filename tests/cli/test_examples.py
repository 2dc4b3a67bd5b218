"""The shipped studies."""

import pytest
import yaml

import gaussmi
from gaussmi import InputError
from gaussmi.cli import examples
from gaussmi.intake.read_dataset import read_dataset
from gaussmi.stages.prepare.prepared import prepare
from gaussmi.study.loading import load_study


@pytest.mark.parametrize("name", examples.studies())
def test_a_copied_example_is_the_same_study(name, tmp_path):
    copy, original = load_study(examples.copy_example(name, tmp_path)), load_study(examples.studies()[name])
    assert copy.model_dump(exclude={"data": {"path"}}) == original.model_dump(exclude={"data": {"path"}})
    assert copy.data.download or prepare(copy, read_dataset(copy)).designs
    (tmp_path / f"{name}.yaml").write_text(yaml.safe_dump({"edited": True}))
    with pytest.raises(InputError, match="would be overwritten"):
        examples.copy_example(name, tmp_path)


@pytest.mark.parametrize("name", ["muscatine", "nychanes", "responder-trial"])
def test_no_example_warns_about_its_own_settings(name):
    result = gaussmi.analyze(examples.studies()[name])
    assert "Nothing needs attention" in result._repr_html_()
