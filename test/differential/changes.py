"""Random writes. What each does to the tables does not depend on the order in which it meets their rows."""

from __future__ import annotations

from dataclasses import replace
from typing import Sequence

from differential.datatypes import Kind
from differential.dice import Dice
from differential.episode import Write
from differential.schema import FIRST_HIGH_ID, Column, Schema, Table

Row = dict[str, str]  # SQL literals by column

FIRST_BULK_ID = 100
CROWDED = 7
FORMS = {"insert": 8, "insert several": 3, "update": 11, "delete": 6, "delete one": 0.7, "upsert": 1.5, "merge": 0.6,
         "writable CTE": 2, "move rows": 0.6, "truncate": 0.5}


def random_value(dice: Dice, column: Column) -> str:
    return "NULL" if not column.not_null and dice.chance(0.11) else dice.pick(column.type.values)


def random_row(dice: Dice, table: Table) -> Row:
    return {column.name: random_value(dice, column) for column in table.writable}


def insert_sql(relation: str, rows: Sequence[Row]) -> str:
    return f"INSERT INTO {relation} ({', '.join(rows[0])}) VALUES " + ", ".join(
        f"({', '.join(row.values())})" for row in rows)


def first_rows(dice: Dice, schema: Schema) -> tuple[str, ...]:
    statements = []
    for table in schema.tables:
        rows: list[Row] = []
        for _ in range(dice.pick([0, 2, 3, 4, 4, 5, 5, 6, 7])):
            rows.append(dice.pick(rows) if rows and dice.chance(0.1) else random_row(dice, table))
        if table.key:
            rows = list({tuple(row[name] for name in table.key): row for row in rows}.values())
        statements += [insert_sql(dice.pick(table.heaps) if table.layout == "inherited" else table.name, [row])
                       for row in rows]
    return tuple(statements)


class Changes:
    """Makes writes that aim at the tables' present rows, and mostly at the tables that the rules read."""

    def __init__(self, dice: Dice, schema: Schema, read: Sequence[str], rows: dict[str, list[Row]]) -> None:
        self.dice = dice
        self.schema = schema
        self.rows = rows
        self.tables = [table for table in schema.tables for _ in range(8 if table.name in read else 1)]

    def write(self, forms: dict[str, float] = FORMS) -> Write:
        table = self.dice.pick(self.tables)
        size = len(self.rows[table.name])
        growth = 0.15 if size >= CROWDED else 3 if size <= 1 else 1
        form = self.dice.weighted({form: weight * (growth if form.startswith("insert") else 1)
                                   for form, weight in forms.items()})
        return self.of_form(table, form)

    def of_form(self, table: Table, form: str) -> Write:
        write = {"insert": self.insert, "insert several": self.insert_several, "update": self.update,
                 "delete": self.delete, "delete one": self.delete_one, "upsert": self.upsert, "merge": self.merge,
                 "writable CTE": self.writable_cte, "move rows": self.move_rows, "truncate": self.truncate}[form](table)
        return self.with_side_effects(table, write)

    def with_side_effects(self, table: Table, write: Write) -> Write:
        if self.schema.has_side_effects(table):
            return replace(write, predictable=False, indirect=True, rows=())
        return write

    def some_row(self, table: Table) -> Row:
        present = self.rows[table.name]
        return self.dice.pick(present) if present else random_row(self.dice, table)

    def new_row(self, table: Table) -> Row:
        """A random row, or a near copy of a present one, most often with a free key."""
        row = random_row(self.dice, table)
        if self.dice.chance(0.35):
            changed = self.dice.pick([*row, "note"])
            row = {**self.some_row(table), changed: row[changed]}
        taken = {each["id"].strip("'") for each in self.rows[table.name]}
        free = [str(number) for number in range(1, 10) if str(number) not in taken]
        if table.key and free and self.dice.chance(0.95 if table.key == ("id",) else 0.5):
            row["id"] = self.dice.pick(free[:3])
        return row

    def relation(self, table: Table) -> str:
        """The table, or now and then one of its family."""
        if not table.children or self.dice.chance(0.7):
            return table.name
        return self.dice.pick(table.children + ([f"ONLY {table.name}"] if table.layout == "inherited" else []))

    def where(self, table: Table) -> str:
        row = self.some_row(table)
        name = self.dice.pick([column.name for column in table.writable
                               if column.type.kind is not Kind.JSON and column.name != "note"])
        form = self.dice.weighted({"row": 10, "column": 4, "range": 1.5, "all": 1.2, "subquery": 0.5})
        return {"row": f"{matches('id', row)}",
                "column": matches(name, row),
                "range": f"{self.dice.pick(['id', 'b'])} {self.dice.pick(['<', '>', '<>'])} {self.dice.between(2, 3)}",
                "all": "true",
                "subquery": f"b IN (SELECT id FROM {self.dice.pick(self.tables).name} other WHERE other.b > 2)"}[form]

    def assignment(self, table: Table, column: Column) -> str:
        name, kind = column.name, column.type.kind
        options = {random_value(self.dice, column): 12.0, name: 0.6}
        # A key that is computed from the row could collide with another row's, depending on the order.
        if name not in table.key:
            if kind is Kind.NUMBER:
                options.update({f"abs(5 - {name})": 2, f"{name} % 4 + 1": 1.5, "id" if name != "id" else "b": 0.7})
            if column.type.name == "numeric":
                options[f"round({name}, {self.dice.between(0, 2)})"] = 3
            if kind in (Kind.TEXT, Kind.CITEXT):
                options[f"{self.dice.pick(['upper', 'lower'])}({name})"] = 4
            if kind is Kind.ARRAY:
                options[f"{name}[1:2] || {self.dice.between(1, 4)}"] = 4
        return f"{name} = {self.dice.weighted(options)}"

    def assignments(self, table: Table) -> str:
        columns = self.dice.shuffled(table.writable)
        if columns[0].name == "note" and self.dice.chance(0.6):
            columns.reverse()
        return ", ".join(self.assignment(table, column) for column in columns[:self.dice.pick([1, 1, 1, 2, 2, 3])])

    def insert(self, table: Table) -> Write:
        row, relation = self.new_row(table), self.relation(table).removeprefix("ONLY ")
        if table.layout == "partitioned" and relation != table.name:
            low = row["id"] != "NULL" and int(row["id"].strip("'")) < FIRST_HIGH_ID
            relation = table.children[0 if low else 1]
        for column in table.writable:
            if column.name != "id" and (column.default or column.name == "note") and self.dice.chance(0.6):
                del row[column.name]
        return Write(insert_sql(relation, [row]), "insert", predictable=True)

    def distinct_rows(self, table: Table, count: int) -> list[Row]:
        rows = [self.new_row(table) for _ in range(count)]
        return list({row["id"].strip("'"): row for row in rows}.values()) if table.key else rows

    def insert_several(self, table: Table) -> Write:
        rows = self.distinct_rows(table, self.dice.between(2, 4))
        if not table.key and self.dice.chance(0.25):
            rows[-1] = rows[0]
        return Write(insert_sql(table.name, rows), "insert several", predictable=True,
                     rows=tuple(insert_sql(table.name, [row]) for row in rows))

    def update(self, table: Table) -> Write:
        return Write(f"UPDATE {self.relation(table)} SET {self.assignments(table)} WHERE {self.where(table)}", "update",
                     predictable=True)

    def delete(self, table: Table) -> Write:
        return Write(f"DELETE FROM {self.relation(table)} WHERE {self.where(table)}", "delete", predictable=True)

    def delete_one(self, table: Table) -> Write:
        """Removes one row, even if it has duplicates."""
        heap = self.dice.pick(table.heaps)
        return Write(f"DELETE FROM ONLY {heap} WHERE ctid = (SELECT ctid FROM ONLY {heap} one WHERE "
                     f"{matches('id', self.some_row(table))} ORDER BY one::text LIMIT 1)", "delete one")

    def upsert(self, table: Table) -> Write:
        rows = [random_row(self.dice, table) for _ in range(self.dice.between(1, 3))]
        sql = insert_sql(table.name, list({row["id"]: row for row in rows}.values()))
        action = "DO NOTHING"
        if table.key and self.dice.chance(0.7):
            name = self.dice.pick([column.name for column in table.writable if column.name not in table.key])
            action = f"({', '.join(table.key)}) DO UPDATE SET {name} = excluded.{name}"
        return Write(f"{sql} ON CONFLICT {action}", "upsert", indirect=True)

    def merge(self, table: Table) -> Write:
        first, second = self.dice.shuffled(range(1, 7))[:2]
        column = self.dice.pick([column for column in table.writable if column.name != "id"])
        row = {**random_row(self.dice, table), "id": "wanted"}
        return Write(f"MERGE INTO {table.name} USING (VALUES ({first}), ({second})) source(wanted) ON id = wanted "
                     f"WHEN MATCHED AND wanted = {first} THEN DELETE "
                     f"WHEN MATCHED THEN UPDATE SET {self.assignment(table, column)} "
                     f"WHEN NOT MATCHED THEN INSERT ({', '.join(row)}) VALUES ({', '.join(row.values())})", "merge")

    def writable_cte(self, table: Table) -> Write:
        """One statement that writes several tables, or inserts into a table that it also changes."""
        others = self.dice.shuffled([each for each in self.schema.tables if each is not table])
        parts = [self.of_form(each, self.dice.pick(["insert", "insert several", "update", "delete"]))
                 for each in [table, *others[:self.dice.between(1, 2)]]]
        if self.dice.chance(0.25):
            parts[-1] = self.insert(table)
        ctes = ", ".join(f"part{number} AS ({part.sql})" for number, part in enumerate(parts[1:]))
        return Write(f"WITH {ctes} {parts[0].sql}", "writable CTE", indirect=True)

    def move_rows(self, table: Table) -> Write:
        """Deletes rows and inserts them again, as they were or with another value, in one statement."""
        values = {column.name: column.name for column in table.writable}
        if self.dice.chance(0.5):
            column = self.dice.pick(table.writable)
            values[column.name] = f"{random_value(self.dice, column)}::{column.type.name}"
        return Write(f"WITH gone AS (DELETE FROM {table.name} WHERE {self.where(table)} RETURNING *) "
                     f"INSERT INTO {table.name} ({', '.join(values)}) SELECT {', '.join(values.values())} FROM gone",
                     "move rows", indirect=True)

    def truncate(self, table: Table) -> Write:
        relations = [self.relation(table)] + ([self.dice.pick(self.tables).name] if self.dice.chance(0.35) else [])
        return Write(f"TRUNCATE {', '.join(relations)} CASCADE", "truncate")

    def there_and_back(self) -> tuple[Write, Write]:
        """A write, and one that undoes it."""
        table = self.dice.pick(self.tables)
        row = self.some_row(table)
        found = matches("id", row)
        same_id = [each for each in self.rows[table.name] if each["id"] == row["id"]] or [row]
        column = self.dice.pick([column for column in table.writable if column.name != "id"])
        if self.dice.chance(0.5):
            there = self.dice.pick([f"DELETE FROM {table.name} WHERE {found}"] * 4 + [f"TRUNCATE {table.name} CASCADE"])
            back = insert_sql(table.name, same_id if there.startswith("DELETE") else self.rows[table.name] or [row])
        else:
            there, back = (f"UPDATE {table.name} SET {column.name} = {value} WHERE {found}"
                           for value in (random_value(self.dice, column), row[column.name]))
        return (self.with_side_effects(table, Write(there, "there and back")),
                self.with_side_effects(table, Write(back, "there and back")))

    def bulk_insert(self, table: Table, crowding: bool) -> Write:
        """Hundreds of rows, with a few ordinary ones among them. With `crowding`, many may share their values."""
        count = self.dice.pick([150, 300, 300, 700]) if crowding else self.dice.pick([150, 300])
        template, needle = self.some_row(table), self.new_row(table)
        position = FIRST_BULK_ID + self.dice.pick([0, count - 1, self.dice.between(0, count - 1), count])
        values = {}
        for column in table.writable:
            shared = crowding and column.name != "id" and self.dice.chance(0.5)
            usual = f"{template[column.name]}::{column.type.name}" if shared else column.type.series
            values[column.name] = (f"CASE g WHEN {position} THEN {needle[column.name]}::{column.type.name} "
                                   f"ELSE ({usual})::{column.type.name} END")
        return Write(f"INSERT INTO {table.name} ({', '.join(values)}) SELECT {', '.join(values.values())} "
                     f"FROM generate_series({FIRST_BULK_ID}, {FIRST_BULK_ID + count - 1}) g", "bulk")

    def bulk_change(self, table: Table, crowding: bool) -> Write:
        """Updates or deletes the rows of bulk_insert(), and perhaps some ordinary ones."""
        where = f"id >= {FIRST_BULK_ID}" + (f" OR {self.where(table)}" if self.dice.chance(0.7) else "")
        column = self.dice.pick([column for column in table.writable if column.name not in ("id", *table.key)])
        value = self.assignment(table, column).partition(" = ")[2]
        if not crowding:
            spread = f"{column.name} + 1" if column.type.kind is Kind.NUMBER else column.name
            value = f"CASE WHEN id >= {FIRST_BULK_ID} THEN {spread} ELSE {value} END"
        sql = self.dice.pick([f"UPDATE {table.name} SET {column.name} = {value}"] * 2 + [f"DELETE FROM {table.name}"])
        return self.with_side_effects(table, Write(f"{sql} WHERE {where}", "bulk", predictable=True))


def matches(name: str, row: Row) -> str:
    return f"{name} IS NULL" if row[name] == "NULL" else f"{name} = {row[name]}"
