"""The rows of both tables, as Python knows them. A change is a list of (old row, new row)."""

from collections import defaultdict, namedtuple
from functools import cached_property

# Ids are unique over all tables. `part` numbers the child of entry that holds the row.
Row = namedtuple("Row", "table id k v part")


def child(part):
    """A child table counts as a row, so that it comes and goes with commits and savepoints."""
    return Row("child", -part, None, None, part)


class State:
    def __init__(self, rows):
        self.rows = rows
        self._violations = {}

    def after(self, change):
        rows = dict(self.rows)
        for old, new in change:
            if new:
                rows[new.id] = new
            else:
                rows.pop(old.id, None)
        return State(rows)

    @cached_property
    def groups(self):
        """The rows by table and key."""
        groups = defaultdict(dict)
        for row in self.rows.values():
            groups[row.table].setdefault(row.k, []).append(row)
        return groups

    def group(self, table, k):
        return self.groups[table].get(k, [])

    def table(self, table):
        return [row for group in self.groups[table].values() for row in group]

    def violations(self, rule):
        if rule.name not in self._violations:
            self._violations[rule.name] = rule.violations(self)
        return self._violations[rule.name]
