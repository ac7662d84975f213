"""What a connection can be told to do. A list of moves can be played again, or in part."""

from collections import namedtuple
from enum import Enum, auto

LEVELS = ("READ COMMITTED", "REPEATABLE READ", "SERIALIZABLE")
POINTS = ("tables_locked", "locked", "snapshot_taken", "validated", "stored", "visible")


class Role(Enum):
    BEGIN = auto()
    WRITE = auto()
    DDL = auto()
    SAVEPOINT = auto()
    UNDO = auto()
    DEFER = auto()
    CHECK_NOW = auto()
    COMMIT = auto()
    ROLLBACK = auto()
    PREPARE = auto()
    COMMIT_PREPARED = auto()
    ROLLBACK_PREPARED = auto()
    UPKEEP = auto()  # runs outside a transaction, and changes no row
    RECONNECT = auto()
    RESUME = auto()  # ends a pause
    AUDIT = auto()  # compares rows and totals, if nothing is open


# features: names for the tally.
# effects: for each statement in `sql`, a function from the state before it to its change.
# rows: the ids of the old rows that it writes. parts: the children that it needs.
# wrapper: a statement that runs `sql` in a transaction of its own.
Step = namedtuple("Step", "role sql features effects rows parts wrapper", defaults=("", (), (), (), (), "{}"))
Move = namedtuple("Move", "line step pause", defaults=(None,))

SAVEPOINT = Step(Role.SAVEPOINT, "SAVEPOINT mark")
UNDO = Step(Role.UNDO, "ROLLBACK TO mark", ("rollback to savepoint",))
DEFER = Step(Role.DEFER, "SET CONSTRAINTS ALL DEFERRED")
CHECK_NOW = Step(Role.CHECK_NOW, "SET CONSTRAINTS ALL IMMEDIATE", ("set constraints",))
COMMIT = Step(Role.COMMIT, "COMMIT", ("commit",))
ROLLBACK = Step(Role.ROLLBACK, "ROLLBACK")
RECONNECT = Step(Role.RECONNECT)
RESUME = Step(Role.RESUME)
AUDIT = Step(Role.AUDIT)


def begin(level, more=""):
    return Step(Role.BEGIN, f"BEGIN ISOLATION LEVEL {level}{more}", (level,))


def two_phases(line, commits):
    yield Step(Role.PREPARE, f"PREPARE TRANSACTION 'line {line}'", ("prepare",))
    yield (Step(Role.COMMIT_PREPARED, f"COMMIT PREPARED 'line {line}'") if commits
           else Step(Role.ROLLBACK_PREPARED, f"ROLLBACK PREPARED 'line {line}'"))
