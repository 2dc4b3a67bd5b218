"""The names in an earlier release's folder are read as the Terms that the models make."""

from dataclasses import replace

import pytest
from varied_analyses import varied_study, varied_trial

import gaussmi
from gaussmi.core.term import kinds_of, names_of
from gaussmi.pipeline.released_terms import with_terms_read
from gaussmi.pipeline.store import load, save


@pytest.fixture(scope="module")
def findings():
    return gaussmi.analyze(varied_study(), data=varied_trial())._findings


def meanings(results):
    return [term for entry in results.entries for term in entry.pooled.meanings]


def test_every_name_is_made_from_its_term(findings):
    for entry in findings.results.entries:
        assert names_of(entry.pooled.meanings) == entry.pooled.terms
        assert kinds_of(entry.pooled.meanings) == entry.pooled.kinds


def test_names_alone_give_the_same_terms(findings):
    entries = [replace(entry, pooled=replace(entry.pooled, meanings=())) for entry in findings.results.entries]
    names_alone = replace(findings.results, entries=tuple(entries))
    # A name does not say which level is a factor's reference.
    expected = [
        replace(term, factors=tuple(replace(factor, reference=None) for factor in term.factors))
        for term in meanings(findings.results)
    ]
    assert meanings(with_terms_read(names_alone, findings.study, findings.dataset)) == expected


def test_terms_are_stored_whole_without_their_empty_fields(findings, tmp_path):
    save(tmp_path / "results.json", findings.results)
    assert meanings(load(tmp_path / "results.json")) == meanings(findings.results)
    assert '"reference": null' not in (tmp_path / "results.json").read_text()
