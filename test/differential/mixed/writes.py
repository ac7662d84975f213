"""Writes that aim at one key, and keep its groups near the rules' limits."""

from itertools import count

from differential.mixed.rules import total
from differential.mixed.scene import KEYS, values
from differential.mixed.state import Row, child
from differential.mixed.steps import Role, Step

# More than a transaction can keep totals for.
MANY_SAVEPOINTS = 260


def id_list(ids):
    return ", ".join(map(str, ids))


def inserting(rows):
    """A child may have been detached while the statement waited for it."""
    return lambda state: [(None, row) for row in rows if not row.part or child(row.part).id in state.rows]


def deleting(ids):
    return lambda state: [(state.rows[id], None) for id in ids if id in state.rows]


class Writes:
    """Each kind of write takes the state that the writer sees and a key. It gives a Step, or None if it lacks rows."""

    def __init__(self, dice, scene):
        self.dice = dice
        self.scene = scene
        self.ids = count(len(scene.rows) + 1)

    def any(self, state, k):
        excess = len(state.group("entry", k)) - self.scene.size
        accounts = len(state.group("account", k))
        weights = {self.withdraw: 4, self.deposit: 4, self.transfer: 2, self.adjust: 2, self.rekey: 0.7, self.move: 0.7,
                   self.remove: 12 if excess > 0 else 2, self.vanish: 0.2, self.refill: 10 if excess < -3 else 0,
                   self.open_account: 3 / (1 + accounts) ** 2, self.close_account: accounts, self.edit_account: 1}
        return self.dice.weighted(weights)(state, k) or self.deposit(state, k)

    def withdraw(self, state, k):
        return self.insert(self.entries(state, k, [self.most_of_balance(state, k)]))

    def deposit(self, state, k):
        return self.insert(self.entries(state, k, [self.dice.between(0, 9)]))

    def refill(self, state, k):
        return self.insert(self.entries(state, k, [6] + [0] * (self.scene.size - len(state.group("entry", k)) - 1)))

    def transfer(self, state, k):
        """Within one key its net change is harmless."""
        amount = self.dice.between(1, 6)
        taken, given = self.entries(state, k, [-amount, amount])
        return self.insert([taken, given._replace(k=self.dice.pick((k, *KEYS)))], "transfer")

    def adjust(self, state, k):
        if rows := self.some(state, "entry", k):
            return self.update(rows, v=rows[0].v + self.dice.pick((self.most_of_balance(state, k), 1, 3)))

    def rekey(self, state, k):
        return self.update(self.some(state, "entry", k), k=self.dice.pick(KEYS))

    def remove(self, state, k):
        return self.delete(self.some(state, "entry", k, self.dice.pick((1, 1, 2))))

    def vanish(self, state, k):
        return self.delete(state.group("entry", k), "whole group")

    def move(self, state, k, part=None):
        """Takes the group's newest rows, which an open transaction is least likely to have seen."""
        rows = sorted(state.group("entry", k))[-self.dice.between(1, 3):]
        feature = "move to new child" if part else "move"
        part = part or self.some_part(state)
        if not rows or self.scene.layout != "inheritance":
            return self.update(rows, feature, part=part)
        gone = self.delete(rows)
        come = self.insert([row._replace(id=next(self.ids), part=part) for row in rows], feature)
        return come._replace(sql=f"WITH gone AS ({gone.sql}) {come.sql}", rows=gone.rows,
                             effects=(lambda state: gone.effects[0](state) + come.effects[0](state),))

    def open_account(self, state, k):
        return self.insert([Row("account", next(self.ids), k, self.dice.between(0, 8), 0)])

    def close_account(self, state, k):
        return self.delete(self.some(state, "account", k))

    def edit_account(self, state, k):
        column = self.dice.pick(({"k": self.dice.pick(KEYS)}, {"v": self.dice.between(0, 8)}))
        return self.update(self.some(state, "account", k), **column)

    def copy(self, state, k):
        """From a program, since an asynchronous connection cannot send rows."""
        [row] = self.entries(state, k, [self.dice.pick((self.most_of_balance(state, k), -20, 2))])
        sql = f"COPY {self.scene.home(row)} FROM PROGRAM 'echo {id_list(row[1:])}' CSV"
        return self.insert([row], "copy")._replace(sql=sql)

    def churn(self, state, k):
        """The states repeat, so the first two statements stand for all."""
        rows = self.entries(state, k, [self.dice.pick((1, 4, 7))])
        come, gone = self.insert(rows, "many savepoints"), self.delete(rows)
        return come._replace(sql=f"SAVEPOINT s; {come.sql}; SAVEPOINT s; {gone.sql}; " * (MANY_SAVEPOINTS // 2),
                             effects=come.effects + gone.effects)

    def most_of_balance(self, state, k):
        """One such withdrawal is covered, and two are not."""
        return -max(1, total(state.group("entry", k)) // 2 + 1)

    def some(self, state, table, k, number=1):
        rows = state.group(table, k)
        return list({self.dice.pick(rows[-6:]): None for _ in range(number) if rows})

    def some_part(self, state):
        parts = [row.part for row in state.table("child")]
        return self.dice.pick(parts if self.scene.layout == "partitions" and parts else [0, *parts])

    def entries(self, state, k, amounts):
        part = self.some_part(state)
        return [Row("entry", next(self.ids), k, amount, part) for amount in amounts]

    def insert(self, rows, feature="insert"):
        first = rows[0]
        table = f"entry_{first.part}" if first.part and self.dice.chance(0.1) else self.scene.home(first)
        return Step(Role.WRITE, f"INSERT INTO {table} {values(rows)}", (feature,), (inserting(rows),),
                    parts=(first.part,))

    def delete(self, rows, feature="delete"):
        if ids := tuple(row.id for row in rows):
            return Step(Role.WRITE, f"DELETE FROM {rows[0].table} WHERE id IN ({id_list(ids)})", (feature,),
                        (deleting(ids),), ids)

    def update(self, rows, feature="update", **column):
        def effect(state):
            return [(old, old._replace(**column)) for old, _ in deleting(ids)(state)]

        [(name, value)] = column.items()
        if ids := tuple(row.id for row in rows):
            return Step(Role.WRITE, f"UPDATE {rows[0].table} SET {name} = {value} WHERE id IN ({id_list(ids)})",
                        (feature,), (effect,), ids, (column.get("part", 0),))
