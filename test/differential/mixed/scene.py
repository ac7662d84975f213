"""A seed's tables, dirty rows, rules and foreign event triggers."""

from dataclasses import dataclass, replace
from itertools import count

from differential.dice import Dice
from differential.mixed.rules import SHAPES, TIMINGS
from differential.mixed.state import Row, child

KEYS = (1, 2, 3)
LAYOUTS = {"partitions": 3, "inheritance": 1.5, "plain": 1}
POST_TESTS = {"auto": 3, "simplified": 4, "full": 1}
COLUMNS = "id int, k int, v int, part int"

ROUTINES = (
    # A pause in the empty transaction that follows would be taken for one in the first.
    "CREATE PROCEDURE commit_after(write text) LANGUAGE plpgsql AS "
    "'BEGIN EXECUTE write; COMMIT; SET LOCAL icsimp.pause_at = never; END'",
    "CREATE TABLE request (write text)",
    "CREATE FUNCTION serve() RETURNS trigger LANGUAGE plpgsql AS 'BEGIN EXECUTE NEW.write; RETURN NULL; END'",
    "CREATE CONSTRAINT TRIGGER serve AFTER INSERT ON request INITIALLY DEFERRED FOR EACH ROW EXECUTE FUNCTION serve()")
SIDE_DDL = {
    "failing": "CREATE SEQUENCE request; EXCEPTION WHEN duplicate_table THEN",
    "succeeding": "EXECUTE format('CREATE SEQUENCE s%s; DROP SEQUENCE s%1$s', pg_backend_pid());"}


def values(rows):
    return "VALUES " + ", ".join(f"({row.id}, {row.k}, {row.v}, {row.part})" for row in rows)


@dataclass(frozen=True)
class Scene:
    layout: str
    size: int  # of a usual group of entry
    post_test: str
    rows: tuple
    rules: tuple
    event_triggers: tuple  # of (name, event, key of SIDE_DDL)

    def __str__(self):
        rules = (" ".join((rule.name, rule.timing, *["summarize"] * rule.summarize, *["warn"] * rule.warns))
                 for rule in self.rules)
        triggers = (f"{outcome} DDL at {event}" for _, event, outcome in self.event_triggers)
        return ", ".join((self.layout, f"groups of {self.size}", self.post_test, *rules, *triggers))

    def new_child(self, part):
        if self.layout == "partitions":
            return f"CREATE TABLE entry_{part} PARTITION OF entry FOR VALUES IN ({part})"
        return f"CREATE TABLE entry_{part} () INHERITS (entry); CREATE INDEX ON entry_{part} (k)"

    def home(self, row):
        """The table that an INSERT of the row names."""
        return f"entry_{row.part}" if self.layout == "inheritance" and row.part else row.table

    def statements(self):
        yield f"CREATE TABLE account ({COLUMNS}, PRIMARY KEY (id)); CREATE INDEX ON account (k)"
        yield f"CREATE TABLE entry ({COLUMNS}){' PARTITION BY LIST (part)' * (self.layout == 'partitions')}"
        yield "CREATE INDEX ON entry (k)"
        yield from (self.new_child(row.part) for row in self.rows if row.table == "child")
        rows = [row for row in self.rows if row.table != "child"]
        for table in sorted(set(map(self.home, rows))):
            yield f"INSERT INTO {table} {values(row for row in rows if self.home(row) == table)}"
        yield from ROUTINES
        yield from (rule.declaration for rule in self.rules)
        for name, event, outcome in self.event_triggers:
            body = f"$$BEGIN {SIDE_DDL[outcome]} END$$"
            yield f"CREATE FUNCTION {name}() RETURNS event_trigger LANGUAGE plpgsql AS {body}"
            yield (f"CREATE EVENT TRIGGER {name} ON {event} WHEN TAG IN ('CREATE TABLE', 'ALTER TABLE', 'DROP TABLE') "
                   f"EXECUTE FUNCTION {name}()")


def draw_rules(dice, size):
    shapes = dict.fromkeys(dice.weighted(SHAPES) for _ in range(dice.between(2, 4)))
    all_warn = dice.chance(0.06)
    for shape in shapes:
        rule = shape(size)
        yield replace(rule, timing=dice.pick(TIMINGS), summarize=rule.can_sum and dice.chance(0.6),
                      warns=all_warn or dice.chance(0.1))


def scene_of(seed):
    dice = Dice(f"scene {seed}")
    layout, size, ids = dice.weighted(LAYOUTS), dice.pick((2, 4, 34)), count(1)
    parts = {"partitions": (1, 2), "inheritance": (0, 1), "plain": (0,)}[layout]
    rows = [child(part) for part in parts if part]
    for k in KEYS:
        rows += (Row("account", next(ids), k, dice.between(0, 8), 0) for _ in range(dice.between(0, 2)))
        rows += (Row("entry", next(ids), k, dice.between(-6, 8) if n < 4 else 0, dice.pick(parts))
                 for n in range(size + dice.between(-1, 3)))
    # Event triggers fire in the order of their names, so these stand on both sides of icsimp's.
    triggers = [(name, dice.pick(("ddl_command_start", "ddl_command_end", "sql_drop")), dice.pick(list(SIDE_DDL)))
                for name in ("early", "late") if dice.chance(0.25)]
    return Scene(layout, size, dice.weighted(POST_TESTS), tuple(rows), tuple(draw_rules(dice, size)), tuple(triggers))
