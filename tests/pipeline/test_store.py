"""Stored records."""

import json

import pytest

from gaussmi.core.events import note
from gaussmi.pipeline.record_names import LOCATIONS, stored_class, stored_name
from gaussmi.pipeline.store import load, save


def test_every_stored_name_leads_to_its_class_and_back():
    assert [stored_name(stored_class(name)) for name in LOCATIONS] == list(LOCATIONS)


def test_a_record_does_not_say_where_its_code_lives(tmp_path):
    event = note("prepare", "code", "What.")
    save(tmp_path / "event.json", event)
    assert json.loads((tmp_path / "event.json").read_text())["$type"] == "Event"
    assert load(tmp_path / "event.json") == event


def test_a_file_cannot_name_any_other_class(tmp_path):
    (tmp_path / "other.json").write_text('{"$type": "subprocess.Popen"}')
    with pytest.raises(ValueError, match="not one of gaussmi's records"):
        load(tmp_path / "other.json")
