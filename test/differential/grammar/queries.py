"""SELECT blocks, and the queries made of them: plain, DISTINCT, windows, LIMIT and set operations."""

from __future__ import annotations

from dataclasses import replace
from typing import Sequence

from differential.datatypes import Kind
from differential.dice import Dice
from differential.grammar import aggregates, conditions, sources
from differential.grammar.expressions import link, plain, scalar
from differential.grammar.model import (Block, Context, Query, Source, Term, gap_witnesses, identified_by_result,
                                        joined, merge, named, split_into_denials)

SUBQUERY_FORMS = {"plain": 14, "grouped": 1.5, "UNION": 1.2, "set difference": 0.6, "DISTINCT": 0.5, "LIMIT": 0.2}
DERIVED_FORMS = {"plain": 5, "grouped": 4, "UNION": 2.5, "set difference": 1.5, "DISTINCT": 1.2, "DISTINCT ON": 0.8,
                 "window": 2, "LIMIT": 0.5}


def filtered(source: Source, conjuncts: Sequence[Term]) -> Block:
    where = joined(" AND ", conjuncts)
    clause = f" WHERE {where.sql}" if conjuncts else ""
    return Block(f"FROM {source.sql}{clause}", f"FROM {source.traced}{clause}", source,
                 source.witnesses + gap_witnesses(where), source.reads | where.reads)


def block(context: Context, dice: Dice, filtering: float = 0.45, joining: float = 0.2) -> Block:
    """FROM and WHERE, correlated with the nearest enclosing query."""
    source, conjuncts = sources.from_clause(context, dice.fork(), joining)
    columns = source.columns
    correlated, again = dice.fork(), dice.maybe(0.2)
    if context.nearest and correlated.chance(0.93):
        conjuncts.append(link(context, correlated, columns, context.nearest))
        if again:
            conjuncts.append(link(context, again, columns, context.outer))
    if (idiomatic := dice.maybe(0.65)) and source.idioms:
        conjuncts.append(idiomatic.pick(source.idioms))
        filtering /= 3
    totals = [column for column in columns if column.aggregate]
    if (comparing := dice.maybe(0.85)) and totals:
        context.note("gap of a FROM subquery")
        conjuncts.append(aggregates.gap_condition(context, comparing, lambda own: own.pick(totals), columns))
        filtering /= 3
    if (counting := dice.maybe(0.08)) and context.depth > 0:
        conjuncts.append(aggregates.gap_condition(
            context, counting, lambda own: aggregates.subquery(context, own, columns), columns))
        filtering /= 3
    for probability in (filtering, filtering / 4):
        if extra := dice.maybe(probability):
            conjuncts.append(conditions.condition(context, extra, columns))
    return filtered(source, conjuncts)


def query(context: Context, dice: Dice, kinds: Sequence[Kind], totals: bool = False,
          forms: dict[str, float] | None = None) -> Query:
    """A query with columns of these kinds. With `totals`, the last may be an aggregate."""
    form = dice.form(forms or SUBQUERY_FORMS)
    own = dice.fork()
    if form == "plain":
        return projection(context, own, kinds, totals)
    if form == "grouped":
        return aggregates.grouped(context, own, kinds, totals)
    if form == "UNION":
        return union(context, own, kinds)
    if form == "set difference":
        return set_difference(context, own, kinds)
    if form == "window":
        return window(context, own, kinds)
    return thinned(context, own, kinds, form)


def projection(context: Context, dice: Dice, kinds: Sequence[Kind], totals: bool = False,
               filtering: float = 0.4) -> Query:
    body = block(context, dice.fork(), filtering)
    columns = body.source.columns
    outputs: list[Term] = []
    for kind in kinds:
        unused = [column for column in columns if column not in outputs]
        outputs.append(scalar(context, dice.fork(), unused if plain(unused, kind) else columns, kind))
    form = dice.form({"column": 10, "passed on": 10, "subquery": 0.6, "aggregate subquery": 1})
    if kinds and kinds[-1] is Kind.NUMBER:
        inherited = [column for column in columns if column.aggregate]
        if form == "passed on" and totals and inherited:
            outputs[-1] = dice.pick(inherited)
        elif form == "subquery" and context.depth > 0:
            outputs[-1] = conditions.scalar_subquery(context.nested(columns), dice.fork(), columns)
        elif form == "aggregate subquery" and totals and context.depth > 0:
            context.note("aggregate in a select list")
            outputs[-1] = aggregates.subquery(context, dice.fork(), columns)
    return body.select(outputs)


def branches(context: Context, dice: Dice, kinds: Sequence[Kind], filtering: float) -> list[Query]:
    def branch(own: Dice) -> Query:
        form = own.form({"plain": 12, "grouped": 1, "set difference": 0.4, "UNION": 0.4})
        if form == "plain" or context.depth <= 0:
            return projection(context, own.fork(), kinds, filtering=filtering)
        return query(replace(context, depth=context.depth - 1), own.fork(), kinds, forms={form: 1})

    return [branch(own) for own in (dice.fork(), dice.fork(), dice.maybe(0.12)) if own]


def union(context: Context, dice: Dice, kinds: Sequence[Kind], filtering: float = 0.4, place: str = "nested") -> Query:
    operator = dice.form({"UNION ALL": 1, "UNION": 1})
    context.note(f"{place} {operator}")
    parts = branches(context, dice.fork(), kinds, filtering)
    return split_into_denials(f" {operator} ".join(f"({part.sql})" for part in parts), parts)


def set_difference(context: Context, dice: Dice, kinds: Sequence[Kind]) -> Query:
    operator = dice.form({"EXCEPT": 3, "EXCEPT ALL": 2, "INTERSECT": 2, "INTERSECT ALL": 1.5})
    context.note(operator)
    parts = branches(context, dice.fork(), kinds, filtering=0.25)
    return identified_by_result(f" {operator} ".join(f"({part.sql})" for part in parts), kinds,
                                merge(part.reads for part in parts))


def thinned(context: Context, dice: Dice, kinds: Sequence[Kind], form: str) -> Query:
    """DISTINCT, DISTINCT ON or LIMIT. Sorting by every column leaves only equal rows tied."""
    context.note(form)
    inner = projection(context, dice.fork(), kinds)
    order = ", ".join(f"c{number}{dice.pick(['', '', ' DESC'])}" for number in range(len(kinds)))
    body = inner.sql.removeprefix("SELECT ")
    sql = {"DISTINCT": f"SELECT DISTINCT {body}",
           "DISTINCT ON": f"SELECT DISTINCT ON (c0) {body} ORDER BY {order}",
           "LIMIT": f"SELECT {body} ORDER BY {order} {dice.pick(['LIMIT 1', 'LIMIT 2', 'LIMIT 2 OFFSET 1'])}"}[form]
    return identified_by_result(sql, kinds, inner.reads | merge(output.reads for output in inner.outputs))


def window(context: Context, dice: Dice, kinds: Sequence[Kind]) -> Query:
    """Adds a window function's column to the others. Where ties matter, it sorts by all of them."""
    body = block(context, dice.fork(), filtering=0.25)
    shown = [scalar(context, dice.fork(), body.source.columns, kind) for kind in [*kinds, Kind.NUMBER]]

    def over(own: Dice) -> Term:
        form = own.form({"window": 6, "window by a hidden column": 2, "window without PARTITION BY": 2})
        context.note(form)
        key = shown[0] if form == "window" else scalar(context, own.fork(), body.source.columns, Kind.NUMBER)
        partition = "" if form == "window without PARTITION BY" else f"PARTITION BY {key.sql} "
        total_order = "ORDER BY " + joined(", ", shown[::own.pick([1, -1])]).sql
        return Term(own.pick([
            "row_number() OVER ({0}{1})", "lag({2}) OVER ({0}{1})", "lead({2}) OVER ({0}{1})",
            "sum({2}) OVER ({0}{1} ROWS 1 PRECEDING)", "first_value({2}) OVER ({0}{1})", "count(*) OVER ({0})",
            "rank() OVER ({0}ORDER BY {2})", "sum({2}) OVER ({0}ORDER BY {2} DESC)", "max({2}) OVER ({0})",
        ]).format(partition, total_order, shown[-1].sql), Kind.NUMBER)

    # Two functions could break the ties between equal rows differently, so only a count accompanies the first.
    outputs = [*shown, over(dice.fork())]
    if dice.maybe(0.12):
        outputs.append(Term(f"count(*) OVER (PARTITION BY {shown[-1].sql})", Kind.NUMBER))
    value, result = f"{{{len(shown) - 1}}}", f"{{{len(shown)}}}"
    return identified_by_result(f"SELECT {', '.join(named(outputs))} {body.sql}", [each.kind for each in outputs],
                                body.reads, (f"{result} > 1", f"{result} > 2", f"{value} <> {result}"))
