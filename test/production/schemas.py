"""Small databases that several test files start from. Each already holds a violation."""

from production.session import Session

FAMILY = """
    CREATE TABLE parent (id int PRIMARY KEY, note text);
    CREATE TABLE child (id int PRIMARY KEY, parent int, note text);
    CREATE INDEX ON child (parent);
    INSERT INTO parent VALUES (1), (2), (3);
    INSERT INTO child VALUES (1, 1), (9, 99);
"""
HAS_PARENT = "SELECT c.id, c.parent FROM child c WHERE NOT EXISTS (SELECT FROM parent p WHERE p.id = c.parent)"

ACCOUNTS = """
    CREATE TABLE account (id int PRIMARY KEY, email text, note text);
    CREATE INDEX ON account (email);
    INSERT INTO account VALUES (1, 'old'), (2, 'old'), (3, 'taken');
"""
ONE_EMAIL = "SELECT a.email FROM account a JOIN account b ON a.email = b.email AND a.id < b.id"


def declare_family(session: Session, timing: str = "statement") -> None:
    """Child 9 is an orphan. Parents 2 and 3 have no children."""
    session.run(FAMILY)
    session.declare("has_parent", HAS_PARENT, timing)


def declare_accounts(session: Session, timing: str = "statement") -> None:
    """Accounts 1 and 2 share an address."""
    session.run(ACCOUNTS)
    session.declare("one_email", ONE_EMAIL, timing)
