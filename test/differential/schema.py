"""Random tables: keys, indexes, partitions, inheritance, odd names and native constraints."""

from __future__ import annotations

from dataclasses import dataclass

from differential.datatypes import INT, SERIAL, TEXT, TYPES_OF_KIND, Kind, Type
from differential.dice import Dice

TABLE_NAMES = (("t1", '"Table ""1"""'), ("t2", '"select"'), ("t3", '"tä.3"'))
COLUMN_NAMES = {Kind.TEXT: "s", Kind.CITEXT: "ci", Kind.BOOLEAN: "flag", Kind.RANGE: "span", Kind.ARRAY: "tags",
                Kind.JSON: "doc", Kind.JSONB: "bin"}
FIRST_HIGH_ID = 3
NATIVE_CHECK = "small_b"


@dataclass(frozen=True)
class Column:
    name: str
    type: Type
    not_null: bool = False
    default: str | None = None
    generated: str | None = None

    def definition(self) -> str:
        return "".join([f"{self.name} {self.type.name}", " NOT NULL" if self.not_null else "",
                        f" DEFAULT {self.default}" if self.default else "",
                        f" GENERATED ALWAYS AS ({self.generated}) STORED" if self.generated else ""])


@dataclass(frozen=True)
class Table:
    """Every table has the int columns id and b, and a column `note` that only select lists and whole rows read."""

    name: str
    stem: str  # starts the names of its children
    columns: tuple[Column, ...]
    key: tuple[str, ...]
    layout: str  # plain, dropped column, partitioned or inherited

    @property
    def writable(self) -> list[Column]:
        return [column for column in self.columns if not column.generated]

    @property
    def children(self) -> list[str]:
        suffixes = {"partitioned": ["low", "high"], "inherited": ["heir"]}.get(self.layout, [])
        return [f"{self.stem}_{suffix}" for suffix in suffixes]

    @property
    def heaps(self) -> list[str]:
        """The relations that hold its rows."""
        return self.children if self.layout == "partitioned" else [self.name, *self.children]

    @property
    def key_is_unique(self) -> bool:
        return bool(self.key) and self.layout != "inherited"

    def create(self) -> list[str]:
        columns = [column.definition() for column in self.columns]
        body = ", ".join(columns + ([f"PRIMARY KEY ({', '.join(self.key)})"] if self.key else []))
        if self.layout == "partitioned":
            low, high = self.children
            return [f"CREATE TABLE {self.name} ({body}) PARTITION BY RANGE (id)",
                    f"CREATE TABLE {low} PARTITION OF {self.name} FOR VALUES FROM (MINVALUE) TO ({FIRST_HIGH_ID})",
                    f"CREATE TABLE {high} ({', '.join(reversed(columns))})",
                    f"ALTER TABLE {self.name} ATTACH PARTITION {high} DEFAULT"]
        if self.layout == "inherited":
            return [f"CREATE TABLE {self.name} ({body})",
                    f"CREATE TABLE {self.children[0]} (extra int, {', '.join(reversed(columns))})",
                    f"ALTER TABLE {self.children[0]} INHERIT {self.name}"]
        if self.layout == "dropped column":
            return [f"CREATE TABLE {self.name} (gone text, {body})", f"ALTER TABLE {self.name} DROP gone"]
        return [f"CREATE TABLE {self.name} ({body})"]


@dataclass(frozen=True)
class Schema:
    tables: tuple[Table, ...]
    kinds: tuple[Kind, ...]  # that every table has, besides numbers
    finish: tuple[str, ...]  # runs once the first rows are in: indexes, constraints, statistics
    side_effect: str | None  # what else a write to the first table does: a cascade or a trigger

    def has_side_effects(self, table: Table) -> bool:
        return self.side_effect is not None and table.name == self.tables[0].name

    def traits(self) -> set[str]:
        found = {table.layout for table in self.tables}
        found |= {("no key", "key", "composite key")[len(table.key)] for table in self.tables}
        found |= {column.type.name for table in self.tables for column in table.columns}
        found |= {"quoted name" for table in self.tables if table.name != table.stem}
        found |= {"generated column" for table in self.tables if len(table.writable) < len(table.columns)}
        found |= {self.side_effect} if self.side_effect else set()
        return found | {"indexes" if any("INDEX" in statement for statement in self.finish) else "no indexes"}


def random_schema(dice: Dice, needed: Kind | None) -> Schema:
    kinds = dice.shuffled(list(COLUMN_NAMES))[:dice.pick([0, 1, 1, 2])]
    if needed and needed not in kinds:
        kinds = [needed, *kinds[:1]]
    tables = [random_table(dice.fork(), names, kinds) for names in TABLE_NAMES[:dice.pick([2, 3, 3])]]
    density = dice.pick([0, 0.4, 1, 1])
    finish = [index for table in tables for index in random_indexes(dice.fork(), table, density)]

    # Old rows may break these native constraints, so a test that relies on one goes wrong.
    parent, child = tables[:2]
    side_effect = None
    if parent.key == ("id",) and not parent.children and not child.children and dice.chance(0.25):
        side_effect = "cascade"
        finish.append(f"ALTER TABLE {child.name} ADD FOREIGN KEY (b) REFERENCES {parent.name} "
                      f"ON DELETE {dice.pick(['CASCADE', 'SET NULL'])} ON UPDATE CASCADE NOT VALID")
    elif dice.chance(0.12):
        side_effect = "trigger"
        finish.append(random_trigger(dice.fork(), parent, child))
    if dice.chance(0.08):
        finish.append(f"ALTER TABLE {dice.pick(tables).name} ADD CONSTRAINT {NATIVE_CHECK} "
                      "CHECK (b < 4 OR b > 9) NOT VALID")
    if dice.chance(0.3):
        finish += [f"ANALYZE {table.name}" for table in tables]
    return Schema(tuple(tables), tuple(kinds), tuple(finish), side_effect)


def random_trigger(dice: Dice, table: Table, other: Table) -> str:
    """Alters the row or writes another table. Its name sorts before or after those of icsimp's triggers."""
    writes = [f"DELETE FROM {other.name} WHERE b = NEW.id"]
    if not other.key:
        values = ("NEW.id" if each.name in ("id", "b") else dice.pick(each.type.values) for each in other.writable)
        writes.append(f"IF NEW.id < 9 THEN INSERT INTO {other.name} ({', '.join(each.name for each in other.writable)})"
                      f" VALUES ({', '.join(values)}); END IF")
    when = dice.pick(["BEFORE", "AFTER"])
    alters_row = when == "BEFORE" and "b" not in table.key and dice.chance(0.5)
    action = "NEW.b := coalesce(abs(NEW.b - 2) + 1, 1)" if alters_row else dice.pick(writes)
    return (f"CREATE FUNCTION react() RETURNS trigger LANGUAGE plpgsql AS $$BEGIN {action}; RETURN NEW; END$$; "
            f"CREATE TRIGGER {dice.pick(['early', 'zlate'])} {when} INSERT OR UPDATE ON {table.name} "
            "FOR EACH ROW EXECUTE FUNCTION react()")


def random_table(dice: Dice, names: tuple[str, str], kinds: list[Kind]) -> Table:
    quoted = dice.chance(0.12)
    key: tuple[str, ...] = dice.weighted({("id",): 5, (): 4, ("id", "b"): 1})
    typed = [("id", SERIAL), ('"Col A"' if quoted else "a", dice.pick(TYPES_OF_KIND[Kind.NUMBER])), ("b", INT)]
    typed += [(COLUMN_NAMES[kind], dice.pick(TYPES_OF_KIND[kind])) for kind in kinds]
    columns = [Column(name, type_, not_null=name in key or dice.chance(0.15),
                      default=dice.pick(type_.values) if dice.chance(0.1) else None) for name, type_ in typed]
    columns.append(Column("note", TEXT))
    layout = dice.weighted({"plain": 7, "dropped column": 1, "partitioned": 1.2, "inherited": 0.8})
    if layout == "plain" and dice.chance(0.1):
        columns.append(Column("twice", INT, generated="id % 2 * 2 + 1"))
    return Table(names[quoted], names[0], tuple(dice.shuffled(columns) if dice.chance(0.2) else columns), key, layout)


def random_indexes(dice: Dice, table: Table, density: float) -> list[str]:
    methods = {Kind.RANGE: "gist", Kind.ARRAY: "gin", Kind.JSONB: "gin"}
    indexes = []
    for column in table.columns:
        if column.name == "note" or column.type.kind is Kind.JSON or table.key == (column.name,):
            continue
        if method := methods.get(column.type.kind):
            shape = f"USING {method} ({column.name})"
        else:
            shape = dice.weighted({"({})": 10, "({}, b)": 2, "(b, {})": 1, "({} DESC)": 1, "USING hash ({})": 1,
                                   "({}) WHERE b > 2": 1, "({} NULLS FIRST) INCLUDE (b)": 1}).format(column.name)
        if dice.chance(density):
            indexes.append(f"CREATE INDEX ON {table.name} {shape}")
    return indexes
