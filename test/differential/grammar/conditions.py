"""Conditions: connectives, three-valued tests and subqueries."""

from __future__ import annotations

from dataclasses import replace
from typing import Sequence

from differential.datatypes import Kind
from differential.dice import Dice
from differential.grammar import queries, sources
from differential.grammar.expressions import column_or_constant, comparable_kind, constant, plain, predicate, scalar
from differential.grammar.model import Context, Query, Reads, Role, Term, compose, joined, merge

OPERATORS = ("=", "<>", "<", "<=", ">", ">=")
CONNECTIVES = {
    "AND": ("({} AND {})",),
    "OR": ("({} OR {})",),
    "NOT": ("NOT ({})",),
    "truth test": ("({}) IS TRUE", "({}) IS NOT TRUE", "({}) IS FALSE", "({}) IS NOT FALSE", "({}) IS UNKNOWN",
                   "coalesce({}, true)"),
    "CASE": ("CASE WHEN {} THEN {} ELSE {} END", "CASE WHEN {} THEN {} END", "CASE WHEN {} THEN 1 ELSE 2 END = 2"),
    "equivalence": ("({}) = ({})", "({}) IS DISTINCT FROM ({})"),
}


def condition(context: Context, dice: Dice, columns: Sequence[Term], size: int = 2) -> Term:
    form = dice.form({"atom": 10, "AND": 0.7, "OR": 1.6, "NOT": 1, "truth test": 0.9, "CASE": 0.6, "equivalence": 0.3})
    if form == "atom" or size == 0:
        return atom(context, dice.fork(), columns)
    template = dice.pick(CONNECTIVES[form])
    result = compose(template, *(condition(context, dice.fork(), columns, size - 1)
                                 for _ in range(template.count("{}"))))
    context.note(f"subquery under {form}" if "SELECT" in result.sql else form)
    return result


def atom(context: Context, dice: Dice, columns: Sequence[Term]) -> Term:
    form = dice.form({"predicate": 9, "NOT EXISTS": 4 + 6 * context.negations, "EXISTS": 1.5, "IN": 0.8, "NOT IN": 1.2,
                      "ANY": 0.5, "ALL": 0.8, "scalar subquery": 0.7, "ARRAY subquery": 0.2})
    if form == "predicate" or context.depth <= 0 or not plain(columns):
        return predicate(context, dice.fork(), columns)
    inner = context.nested(columns)
    if form in ("NOT EXISTS", "NOT IN", "ALL"):
        inner = replace(inner, negations=inner.negations + 1)
        context.note(*["double negation", "triple negation"][:inner.negations - 1])
    if form == "scalar subquery":
        return scalar_comparison(inner, dice.fork(), columns)
    context.note(form)
    if form.endswith("EXISTS"):
        return compose(form + " {}", exists_operand(inner, dice.fork()))
    if form == "ARRAY subquery":
        values = as_term(queries.query(inner, dice.fork(), [Kind.NUMBER]))
        return compose("{} = ANY (ARRAY{})", scalar(context, dice.fork(), columns, Kind.NUMBER), values)
    return quantified(inner, dice.fork(), columns, form)


def as_term(query: Query, kind: Kind = Kind.BOOLEAN) -> Term:
    reads = query.reads | merge(output.reads for output in query.outputs)
    return Term(f"({query.sql})", kind, reads.inside_condition())


def inner_gaps(query: Query) -> tuple[str, ...]:
    """A text that changes whenever a gap of one of the subquery's rows does."""
    gaps = [f"h{number}" for number, slot in enumerate(query.slots) if slot.role in (Role.GAP, Role.UNSURE)]
    if not gaps:
        return ()
    values = [output.kind.canonical(f"c{number}") for number, output in enumerate(query.outputs)]
    row = f"ROW({', '.join(values + gaps)})::text"
    return (f"(SELECT string_agg({row}, '' ORDER BY {row}) FROM ({query.traced}) gaps)",)


def exists_operand(context: Context, dice: Dice) -> Term:
    if complex_query := dice.maybe(0.2):
        query = queries.query(context, complex_query, [Kind.NUMBER])
        # Whether a condition reads what the select list of EXISTS names is open.
        shown = merge(output.reads for output in query.outputs).inside_condition()
        return Term(f"({query.sql})", reads=query.reads.inside_condition() | Reads(unsure=shown.sure | shown.unsure),
                    inner_gaps=inner_gaps(query))
    block = queries.block(context, dice.fork(), filtering=0.3 + 0.15 * context.depth)
    return Term(f"(SELECT {dice.pick(['', '1 ', '* '])}{block.sql}{' LIMIT 1' if dice.maybe(0.04) else ''})",
                reads=block.reads.inside_condition(), inner_gaps=inner_gaps(block.select([])))


def quantified(context: Context, dice: Dice, columns: Sequence[Term], form: str) -> Term:
    kinds = [comparable_kind(dice, columns)]
    if dice.maybe(0.15):
        context.note("row-valued subquery")
        kinds.append(Kind.NUMBER)
    left = compose("({})", joined(", ", [scalar(context, dice.fork(), columns, kind) for kind in kinds]))
    query = queries.query(context if dice.maybe(0.35) else replace(context, nearest=[]), dice.fork(), kinds,
                          totals=True)
    if any(output.aggregate for output in query.outputs):
        left = replace(left, reads=Reads(unsure=left.reads.sure | left.reads.unsure))
    operator = form if form.endswith("IN") else f"{dice.pick(OPERATORS)} {form}"
    return compose("{} " + operator + " {}", left, replace(as_term(query), inner_gaps=inner_gaps(query)))


def scalar_comparison(context: Context, dice: Dice, columns: Sequence[Term]) -> Term:
    value = scalar_subquery(context, dice.fork(), columns)
    other = scalar(context, dice.fork(), columns, Kind.NUMBER) if dice.chance(0.7) else constant(dice, Kind.NUMBER)
    if dice.chance(0.15):
        return compose("{} IS NULL", value)
    return compose("{} " + dice.pick([*OPERATORS, "IS DISTINCT FROM"]) + " {}", other, value)


def scalar_subquery(context: Context, dice: Dice, columns: Sequence[Term]) -> Term:
    """A subquery without an aggregate that cannot return two rows."""
    keyed = [table for table in context.draft.schema.tables if table.key_is_unique]
    if dice.maybe(0.2) or not keyed:
        context.note("LIMIT")
        block = queries.block(context, dice.fork())
        query = block.select([column_or_constant(dice, block.source.columns, Kind.NUMBER)])
        return as_term(replace(query, sql=f"{query.sql} ORDER BY 1 {dice.pick(['ASC', 'DESC'])} LIMIT 1"), Kind.NUMBER)
    context.note("scalar subquery")
    source = sources.table(context, dice.fork(), dice.pick(keyed))
    lookup = [compose("{} = {}", part, scalar(context, dice.fork(), columns, Kind.NUMBER)) for part in source.key]
    if extra := dice.maybe(0.25):
        lookup.append(condition(context, extra, source.columns))
    value = scalar(context, dice.fork(), source.columns, Kind.NUMBER)
    return as_term(queries.filtered(source, lookup).select([value]), Kind.NUMBER)
