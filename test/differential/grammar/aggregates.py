"""Aggregates, the comparisons that give them a gap, and GROUP BY."""

from __future__ import annotations

from dataclasses import replace
from typing import Callable, Sequence

from differential.datatypes import Kind
from differential.dice import Dice
from differential.grammar import conditions, queries
from differential.grammar.expressions import column_or_constant, comparable_kind, predicate, scalar
from differential.grammar.model import (Block, Context, Query, Reads, Role, Term, compose, gap_witnesses, joined,
                                        witness)

NEGATED = {">": "<=", ">=": "<", "<": ">=", "<=": ">", "<>": "=", "=": "<>"}
GAPS = {">": "{0} - {1}", ">=": "{0} - {1}", "<": "{1} - {0}", "<=": "{1} - {0}", "<>": "abs({0} - {1})"}
THRESHOLDS = ("1", "1", "2", "2", "3", "4", "2.5")

MakeTotal = Callable[[Dice], Term]


def call(context: Context, dice: Dice, columns: Sequence[Term]) -> Term:
    """An aggregate of these columns. It names no outer column, which could make it the outer query's aggregate."""
    local = replace(context, depth=0, outer=[])
    function = dice.form({"count(*)": 5, "count({})": 1, "sum({})": 4, "min({})": 1, "max({})": 1.5, "avg({})": 0.7,
                          "count(DISTINCT {})": 1.2, "sum(DISTINCT {})": 0.3,
                          "percentile_disc(0.5) WITHIN GROUP (ORDER BY {})": 0.2})
    kind = Kind.NUMBER
    if function.startswith("count"):
        kind = comparable_kind(dice, columns)
    argument = scalar(local, dice.fork(), columns, kind)
    if (nested := dice.maybe(0.6)) and (totals := [column for column in columns if column.aggregate]):
        argument = nested.pick(totals)
    sql = function.format(argument.sql)
    if "DISTINCT" in function:
        context.note("aggregate DISTINCT")
    if filtering := dice.maybe(0.15):
        context.note("aggregate FILTER")
        sql += f" FILTER (WHERE {predicate(local, filtering, columns).sql})"
    return Term(sql, Kind.NUMBER, aggregate=True)


def subquery(context: Context, dice: Dice, columns: Sequence[Term]) -> Term:
    """(SELECT aggregate ...). The columns that correlate it identify the violation."""
    inner = context.nested(columns)
    block = queries.block(inner, dice.fork())
    context.note("correlated aggregate" if columns else "whole-table aggregate")
    query = block.select([call(inner, dice.fork(), block.source.columns)])
    return Term(f"({query.sql})", Kind.NUMBER, query.reads.inside_result(), aggregate=True)


def comparison(context: Context, dice: Dice, total: MakeTotal, columns: Sequence[Term], negated: bool) -> Term:
    """Compares an aggregate. The gap is that of the comparison that holds in a violation, and NULL while it fails."""
    def side(own: Dice) -> Term:
        column = scalar(context, own, columns, Kind.NUMBER)
        return replace(column, reads=Reads(sides=column.reads.sure | column.reads.unsure))

    left = total(dice.fork())
    if dice.maybe(0.25):
        left = compose("coalesce({}, 0)", left)
    if offset := dice.maybe(0.1):
        left = compose(offset.pick(["({} + {})", "({} - {})"]), left, side(offset.fork()))
    other = dice.form({"constant": 5, "column": 3, "aggregate": 1.5})
    right = {"constant": lambda own: Term(own.pick(THRESHOLDS)), "column": side, "aggregate": total}[other](dice.fork())
    if dice.maybe(0.2):
        left, right = right, left
    holds = dice.weighted({">": 5, ">=": 2, "<": 2, "<=": 1, "<>": 2, "=": 0.7})
    context.note(f"gap of {holds}")
    result = compose("{} " + (NEGATED[holds] if negated else holds) + " {}", left, right)
    if holds == "=":
        return result
    gap = GAPS[holds].format(f"({left.sql})::numeric", f"({right.sql})::numeric")
    return replace(result, gaps=(f"CASE WHEN {left.sql} {holds} {right.sql} THEN {gap} END",))


def gap_condition(context: Context, dice: Dice, total: MakeTotal, columns: Sequence[Term]) -> Term:
    form = dice.form({"comparison": 10, "NOT": 1, "AND": 1, "OR": 1.2, "OR other": 0.8, "IS NULL": 0.3})
    if form == "IS NULL":
        return compose("{} IS NULL", total(dice.fork()))
    first = comparison(context, dice.fork(), total, columns, negated=form == "NOT")
    if form == "comparison":
        return first
    if form == "NOT":
        context.note("gap under NOT")
        return compose("NOT ({})", first)
    if form == "OR other":
        return compose("({} OR {})", first, predicate(context, dice.fork(), columns))
    context.note("two gaps")
    return compose("({} " + form + " {})", first, comparison(context, dice.fork(), total, columns, negated=False))


def grouped(context: Context, dice: Dice, kinds: Sequence[Kind], totals: bool) -> Query:
    """GROUP BY, identified by its key. With `totals`, the last column may be an aggregate."""
    block = queries.block(context, dice.fork(), filtering=0.3)
    source = block.source

    def total(own: Dice) -> Term:
        return call(context, own, source.columns)

    with_total = totals and kinds[-1] is Kind.NUMBER and dice.chance(0.8)
    keys = [scalar(context, dice.fork(), source.columns, kind) for kind in (kinds[:-1] if with_total else kinds)]
    shown = [Term(key.sql, key.kind) for key in keys] + ([total(dice.fork())] if with_total else [])
    if hidden := dice.maybe(0.12 if keys else 0.7):
        keys.append(column_or_constant(hidden, source.columns, Kind.NUMBER))
    form = dice.form({"GROUP BY": 12, "GROUP BY key": 2.5 if source.key else 0, "grouping sets": 0.6 if keys else 0})
    if form == "GROUP BY key":
        keys += source.key
    context.note(form if keys else "whole-table aggregate")
    if len(context.draft.occurrences) > 1 and len(source.columns) > len(source.dependents) > 0:
        context.note("aggregate over join")
    key_list = joined(", ", keys).sql
    clause = f" GROUP BY ROLLUP ({key_list})" if form == "grouping sets" else f" GROUP BY {key_list}" if keys else ""
    # A column that is grouped beside its table's primary key does not identify if it is compared with an aggregate.
    has_id = any(key.sql.endswith(".id") for key in keys)
    witnesses = [witness(key, Role.UNSURE if has_id and key.stored and not key.sql.endswith(".id") else Role.ALWAYS)
                 for key in keys]
    if form == "grouping sets":
        witnesses.append(witness(Term(f"grouping({key_list})", Kind.NUMBER), Role.UNSURE))

    reads = block.reads
    if not with_total and dice.chance(0.9) or dice.maybe(0.3) or form == "grouping sets":
        comparable = [Term(key.sql, key.kind) for key in keys]
        sides = comparable + (source.dependents if form == "GROUP BY key" else [])
        having = having_clause(context, dice.fork(), total, source.columns, keys, sides)
        clause += f" HAVING {having.sql}"
        witnesses += gap_witnesses(having)
        reads |= having.reads
    return Block(block.sql + clause, block.sql + clause, source, witnesses, reads.inside_result()).select(shown)


def having_clause(context: Context, dice: Dice, total: MakeTotal, columns: Sequence[Term], keys: list[Term],
                  sides: list[Term]) -> Term:
    context.note("HAVING")
    if boolean := dice.maybe(0.08):
        tested = predicate(replace(context, outer=[]), boolean, columns)
        result = Term(boolean.pick(["bool_or({})", "NOT bool_and({})", "NOT bool_or({})"]).format(tested.sql))
    else:
        result = gap_condition(context, dice.fork(), total, [replace(side, stored=False) for side in sides])
    # A subquery in HAVING can see only those keys that are bare columns.
    bare = [replace(key, stored=False) for key in keys if key.stored]
    if (extra := dice.maybe(0.15)) and bare:
        return compose("{} AND {}", result, conditions.condition(context, extra, bare))
    return result
