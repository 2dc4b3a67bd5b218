"""Mutants in a seeded order: each site has the same chance, and then each of its replacements."""

import ast
import random
from collections.abc import Iterator
from pathlib import Path

import parso
from cosmic_ray.ast import ast_nodes
from cosmic_ray.operators.provider import OperatorProvider

from mutants.mutant import SAMPLED, Mutant

# Slips that a person might make. The library's others, such as << for +, crash on floats and would flatter the tests.
ARITHMETIC = (
    "Add_Sub Add_Mul Sub_Add Mul_Div Mul_Add Div_Mul Pow_Mul FloorDiv_Mul Mod_FloorDiv BitAnd_BitOr BitOr_BitAnd"
)
COMPARISONS = "Eq_NotEq NotEq_Eq Lt_LtE Lt_GtE LtE_Lt LtE_Gt Gt_GtE Gt_LtE GtE_Gt GtE_Lt"
NAMES = (
    *(f"ReplaceBinaryOperator_{pair}" for pair in ARITHMETIC.split()),
    *(f"ReplaceComparisonOperator_{pair}" for pair in COMPARISONS.split()),
    "ReplaceUnaryOperator_Delete_USub",
    "ReplaceUnaryOperator_Delete_Invert",
    "NumberReplacer",
)
OPERATORS = [OperatorProvider()[name]() for name in NAMES]
EVENTS = ("note", "warning", "Event")  # calls that only word a message


def _is_wording(node) -> bool:
    """Return whether a node lies in an annotation, an assertion or a message."""
    while (parent := node.parent) is not None:
        before = node.get_previous_sibling()
        is_annotation = before == "->" or (before == ":" and parent.type in ("tfpdef", "annassign"))
        is_event = parent.type == "atom_expr" and parent.children[0].get_code().strip() in EVENTS
        if is_annotation or is_event or parent.type in ("fstring", "raise_stmt", "assert_stmt"):
            return True
        node = parent
    return False


def _sites(file: Path) -> list[list[tuple]]:
    """Return, for each place that can be changed, its replacements."""
    sites = {}
    for place, node in enumerate(ast_nodes(parso.parse(file.read_text()))):
        for operator in OPERATORS:
            for index, (start, _) in enumerate(operator.mutation_positions(node)):
                if not _is_wording(node):
                    sites.setdefault(start, []).append((file, start[0], place, operator, index))
    return list(sites.values())


def _mutant(file: Path, line: int, place: int, operator, index: int) -> Mutant:
    text = file.read_text()
    tree = parso.parse(text)
    node = list(ast_nodes(tree))[place]
    changed = operator.mutate(node, index)
    if changed is not node:  # a new number, which comes without the old one's white space
        node.value = changed.value.strip()
    after = tree.get_code().split("\n")[line - 1]
    return Mutant(file.as_posix(), line, text.split("\n")[line - 1], after)


def sample(seed: int) -> Iterator[Mutant]:
    """Yield one mutant of every site, in random order."""
    files = sorted(file for folder in SAMPLED for file in Path(folder).rglob("*.py"))
    sites = [site for file in files for site in _sites(file)]
    rng = random.Random(seed)
    rng.shuffle(sites)
    for replacements in sites:
        mutant = _mutant(*rng.choice(replacements))
        try:
            ast.parse(mutant.source())
        except SyntaxError:  # the | of a `case` is no operator
            continue
        yield mutant
