"""DDL and maintenance."""

from itertools import count

from differential.mixed.scene import COLUMNS, values
from differential.mixed.state import child
from differential.mixed.steps import Role, Step

ALTERATIONS = ("ALTER v SET STATISTICS 10", "ALTER v SET DEFAULT 0", "ALTER k SET NOT NULL", "ALTER k DROP NOT NULL")
UPKEEP = {"vacuum": "VACUUM (TRUNCATE false) {}", "vacuum full": "VACUUM FULL {}", "analyze": "ANALYZE {}",
          "reindex": "REINDEX TABLE CONCURRENTLY {}"}
TOTALS = "icsimp.kept_totals"


def ddl(sql, feature, effect, **more):
    return Step(Role.DDL, sql, (feature,), (effect,), **more)


def losing(is_lost):
    return lambda state: [(row, None) for row in state.rows.values() if is_lost(row)]


def upkeep(kind, table):
    return Step(Role.UPKEEP, UPKEEP[kind].format(table), (f"{kind} of {'totals' if table == TOTALS else 'table'}",))


class Ddl:
    """Like Writes."""

    def __init__(self, dice, scene, writes):
        self.dice = dice
        self.scene = scene
        self.writes = writes
        self.parts = count(3)
        self.is_partitioned = scene.layout == "partitions"

    def alter(self, state, k):
        table = self.dice.pick(("entry", "entry", "account"))
        return ddl(f"ALTER TABLE {table} {self.dice.pick(ALTERATIONS)}", "alter", lambda state: [])

    def truncate(self, state, k):
        if part := self.dice.pick((0, self.writes.some_part(state), self.writes.some_part(state))):
            return ddl(f"TRUNCATE entry_{part}", "truncate",
                       losing(lambda row: row.table == "entry" and row.part == part), parts=(part,))
        table = self.dice.pick(("entry", "account"))
        return ddl(f"TRUNCATE {table}", "truncate", losing(lambda row: row.table == table))

    def create(self, state, k):
        part = next(self.parts)
        return ddl(self.scene.new_child(part), "create", lambda state: [(None, child(part))])

    def attach(self, state, k):
        part = next(self.parts)
        amounts = self.dice.pick(([], [], [3], [self.writes.most_of_balance(state, k)], [-9, 2]))
        rows = [row._replace(part=part) for row in self.writes.entries(state, k, amounts)]
        sql = [f"CREATE TABLE entry_{part} ({COLUMNS.replace('k int', 'k int NOT NULL')})",
               f"CREATE INDEX ON entry_{part} (k)", *[f"INSERT INTO entry_{part} {values(rows)}"] * bool(rows),
               f"ALTER TABLE entry ATTACH PARTITION entry_{part} FOR VALUES IN ({part})" if self.is_partitioned
               else f"ALTER TABLE entry_{part} INHERIT entry"]
        return ddl("; ".join(sql), "attach", lambda state: [(None, row) for row in (child(part), *rows)])

    def detach(self, state, k):
        return self.lose_child(state, "detach", "ALTER TABLE entry DETACH PARTITION {}" if self.is_partitioned
                               else "ALTER TABLE {} NO INHERIT entry")

    def drop(self, state, k):
        return self.lose_child(state, "drop", "DROP TABLE {}")

    def lose_child(self, state, feature, sql):
        """The oldest child stays, so that rows always have somewhere to go."""
        if children := state.table("child")[1:]:
            part = self.dice.pick(children).part
            return ddl(sql.format(f"entry_{part}"), feature, losing(lambda row: row.part == part), parts=(part,))
