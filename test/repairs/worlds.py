"""Small random databases, and what holds in each of their subsets, by brute force."""

import itertools

TABLES = """
    CREATE TABLE p (id int PRIMARY KEY, a int, b int);
    CREATE TABLE c (id int PRIMARY KEY, p int, a int, b int);
"""
FOREIGN_KEY = "ALTER TABLE c ADD FOREIGN KEY (p) REFERENCES p"
ORPHANS = "SELECT FROM c WHERE c.p NOT IN (SELECT id FROM p) AND c.p IS NOT NULL"
PARENTS, CHILDREN = 3, 6
EVERYTHING = frozenset(range(PARENTS + CHILDREN))


def fill(session, rng, with_orphans=True):
    """The rows of both tables have different ids, which are the members of EVERYTHING."""
    def value():
        return None if rng.random() < 0.1 else rng.randrange(3)

    parents = [(n, value(), value()) for n in range(PARENTS)]
    children = [(n, rng.choice([None, *range(PARENTS + with_orphans)] + 2 * [0, 1]), value(), value())
                for n in range(PARENTS, len(EVERYTHING))]
    session.run(f"""SET session_replication_role = replica; DELETE FROM c; DELETE FROM p;
                    INSERT INTO p VALUES {", ".join(["%s"] * PARENTS)};
                    INSERT INTO c VALUES {", ".join(["%s"] * CHILDREN)};
                    RESET session_replication_role""", parents + children)
    return parents + children


def in_each_subset(session, expression):
    """The value of an expression for each set of rows that may stay."""
    hidden = ", ".join(f"{table} AS (SELECT * FROM public.{table} WHERE mask >> id & 1 = 1)" for table in "pc")
    rows = session.rows(f"""SELECT mask, (WITH {hidden} SELECT {expression})
                            FROM generate_series(0, {2 ** len(EVERYTHING) - 1}) mask""")
    return {frozenset(n for n in EVERYTHING if mask >> n & 1): value for mask, value in rows}


def consistent_subsets(session, rules):
    broken = in_each_subset(session, " OR ".join(f"EXISTS ({rule})" for rule in rules))
    return [rows for rows, is_broken in broken.items() if not is_broken]


def maximal_among(subsets):
    maximal = []
    for _, equals in itertools.groupby(sorted(subsets, key=len, reverse=True), key=len):
        maximal += [rows for rows in equals if not any(rows < larger for larger in maximal)]
    return maximal


def violations(session):
    return session.value("SELECT violations FROM icsimp.measure() WHERE name IS NULL")
