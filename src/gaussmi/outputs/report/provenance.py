"""The report's account of its run: the inputs, the DAG of rules, and each file's digest."""

import json
from collections import Counter
from collections.abc import Iterator, Mapping
from functools import cache
from pathlib import Path
from typing import Any

from gaussmi.core.errors import listing
from gaussmi.outputs.report.page import Flow, Fold, Grid, Part, Text

Artifacts = Mapping[str, Mapping[str, Any]]
COLUMN, ROW = 165, 46
MOST_FILES = 300


def rule_graph(artifacts: Artifacts) -> Flow:
    """Lay the rules out in layers, without the edges that a longer path implies."""
    files = Counter(artifact["rule"] for artifact in artifacts.values())
    parents: dict[str, set[str]] = {rule: set() for rule in sorted(files)}
    for artifact in artifacts.values():
        parents[artifact["rule"]] |= {artifacts[path]["rule"] for path in artifact["inputs"] if path in artifacts}
    parents["report"] = set(parents)

    @cache
    def ancestors(rule: str) -> frozenset[str]:
        return frozenset(parents[rule]).union(*map(ancestors, parents[rule]))

    @cache
    def depth(rule: str) -> int:
        return max((depth(parent) + 1 for parent in parents[rule]), default=0)

    direct = {rule: own - set().union(*map(ancestors, own)) for rule, own in parents.items()}
    # A rule keeps its column until its last child, so that no edge passes behind another rule.
    reach = {
        rule: max((depth(child) for child in parents if rule in direct[child]), default=depth(rule) + 1)
        for rule in parents
    }
    free_from: list[int] = []
    places = {}
    for rule in sorted(parents, key=lambda rule: (depth(rule), reach[rule])):
        column = next((k for k, layer in enumerate(free_from) if layer <= depth(rule)), len(free_from))
        free_from[column : column + 1] = [reach[rule]]
        places[rule] = (80 + COLUMN * column, 16 + ROW * depth(rule))
    nodes = [(*places[rule], f"{rule} ({files[rule]})" if files[rule] > 1 else rule) for rule in parents]
    edges = [(*places[parent], *places[rule]) for rule, own in direct.items() for parent in sorted(own)]
    return Flow(nodes, edges, COLUMN * len(free_from), 32 + ROW * depth("report"))


def provenance(source: Mapping[str, Any], artifacts: Artifacts) -> Iterator[Part]:
    rows = [("Seed", str(source["seed"])), ("Code digest", source["code_digest"])]
    if source["input"]:
        rows.append((f"SHA-256 of {Path(source['input']['path']).name}", source["input"]["sha256"]))
    rows += [(f"SHA-256 of {Path(one['path']).name}", one["sha256"]) for one in source.get("joined", ())]
    rows.append(("Versions", ", ".join(f"{name} {version}" for name, version in source["versions"].items())))
    yield Grid(("What", "Value"), rows, labels=2)
    if not artifacts:
        return
    yield Text(
        (
            "The rules of this run, with the number of files that each wrote. To check the "
            "folder against manifest.json, run: gaussmi verify DIR"
        ),
        "aside",
    )
    yield rule_graph(artifacts)

    def settings(artifact: Mapping[str, Any]) -> str:
        parts = artifact["settings"]
        own = parts.get("analysis") or parts.get("method", {}).get("options") or {}
        return ", ".join(f"{key}: {json.dumps(value, ensure_ascii=False)}" for key, value in own.items() if value)

    files = [
        (path, artifact["rule"], artifact["sha256"][:12], listing(artifact["inputs"], 4), settings(artifact))
        for path, artifact in list(artifacts.items())[:MOST_FILES]
    ]
    table = Grid(("File", "Rule", "SHA-256", "Made from", "Settings"), files, labels=5)
    yield Fold(
        f"The files behind this report ({len(files)} of {len(artifacts)}; manifest.json has them all)",
        [table],
        is_printed=False,
    )
