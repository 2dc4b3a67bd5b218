"""Every derived column of a study, named or written inside a formula, in an order in which it can be computed."""

from collections.abc import Iterable, Mapping, Sequence
from functools import reduce
from graphlib import CycleError, TopologicalSorter

from gaussmi.analysis.formulas.expressions import parse_expression
from gaussmi.core.expression import Expression, inputs_of
from gaussmi.study.analyses import AnalysisEntry
from gaussmi.study.data import Bounds, Conditions


def _joined(operation: str, parts: Sequence[Expression]) -> Expression:
    """Join in halves, so that a long list makes no deep tree."""
    half = len(parts) // 2
    return (operation, _joined(operation, parts[:half]), _joined(operation, parts[half:])) if half else parts[0]


def condition_tree(where: Conditions) -> Expression:
    """Return `where` as one condition."""
    parts = list[Expression]()
    for name, condition in where.items():
        own = ("input", name)
        if isinstance(condition, Bounds):
            ends = (("GtE", condition.min), ("LtE", condition.max))
            parts += [(test, own, ("constant", end)) for test, end in ends if end is not None] or [("Is", own, own)]
        else:
            parts.append(_joined("Or", [("Is", own, ("label", label)) for label in condition] or [("IsNot", own, own)]))
    return reduce(lambda a, b: ("And", a, b), parts)


def needed_for(names: Iterable[str], trees: Mapping[str, Expression]) -> set[str]:
    """Return the derived columns among these, and those that they are computed from."""
    derived = {name for name in names if name in trees}
    return derived.union(*(needed_for(inputs_of(trees[name]), trees) for name in derived))


def derivations(derive: Mapping[str, str], analyses: Sequence[AnalysisEntry]) -> dict[str, Expression]:
    trees = {}
    for name, text in derive.items():
        try:
            trees[name] = parse_expression(text)
        except ValueError as error:
            raise ValueError(f"derive.{name}: {error}") from None
    for analysis in analyses:
        for formula in (*analysis.formulas(), *analysis.staying()):
            trees |= {text: parse_expression(text) for text in formula.derived}
        if analysis.subgroup:
            trees[analysis.subgroup] = condition_tree(analysis.where)
    needs = {name: [used for used in inputs_of(tree) if used in trees] for name, tree in trees.items()}
    try:
        TopologicalSorter(needs).prepare()
    except CycleError as error:
        cycle = " needs ".join(f"'{name}'" for name in reversed(error.args[1]))
        raise ValueError(f"derive: there is a cycle, as {cycle}. Give the new column a name of its own.") from None
    ordered: dict[str, Expression] = {}
    while len(ordered) < len(trees):  # as listed, as far as that can be
        name = next(name for name in trees if name not in ordered and set(needs[name]) <= set(ordered))
        ordered[name] = trees[name]
    return ordered
