"""The four rules, with their data, their writes and the peers that enforce them without icsimp.

SQL here is a template. {size} is the number of rows loaded into the written table, and {keys} the number of parents,
rooms, owners or submissions among them. In a row, {i} is its number and {key} one of those keys.

The triggers are as fast as correctness under READ COMMITTED allows: they fire only for the columns that matter and
take the weakest lock that closes the race. Advisory locks use 4,096 buckets, or a bulk load would fill the lock table.
"""

from __future__ import annotations

from dataclasses import dataclass


@dataclass(frozen=True)
class Native:
    """A built-in constraint: either added to the shared tables, or with `indexes` of its own on a copy of them."""

    install: str = ""
    remove: str = ""
    indexes: str = ""


@dataclass(frozen=True)
class Workload:
    name: str
    title: str
    rule: str
    tables: str
    indexes: str
    table: str  # The one that is written. It has an `id`, and in WORKLOADS a `note` that the rule does not read.
    row: str
    rows_per_key: int
    violations: tuple[str, ...]  # Every guard must reject these before it is timed.
    relevant_change: str = ""
    trigger: str = ""  # Its functions go into the schema `guard`.
    primary_key: str = "id"
    native: Native | None = None
    delete_from: str = ""  # A table of bare ids to delete from instead, where that is the delete that needs a check.


REFERENCE = Workload(
    name="reference",
    title="Reference",
    rule="SELECT c.id FROM child c WHERE NOT EXISTS (SELECT FROM parent p WHERE p.id = c.parent)",
    tables="""
        CREATE TABLE parent AS SELECT id FROM generate_series(0::bigint, {keys} - 1) id;
        CREATE TABLE child (id bigint, parent bigint NOT NULL, note int)""",
    indexes="""
        ALTER TABLE parent ADD PRIMARY KEY (id);
        CREATE INDEX ON child (parent)""",
    table="child",
    row="{i}, {key}, 0",
    rows_per_key=1,
    relevant_change="parent = (parent + 7001) % {keys}",
    violations=("INSERT INTO child VALUES (-1, -1, 0)", "DELETE FROM parent WHERE id = 0"),
    delete_from="parent",
    native=Native(install="ALTER TABLE child ADD CONSTRAINT peer FOREIGN KEY (parent) REFERENCES parent NOT VALID",
                  remove="ALTER TABLE child DROP CONSTRAINT peer"),
    trigger="""
        CREATE FUNCTION guard.child() RETURNS trigger LANGUAGE plpgsql AS $$
        BEGIN
            PERFORM FROM parent WHERE id = NEW.parent FOR KEY SHARE;
            IF NOT FOUND THEN RAISE foreign_key_violation; END IF;
            RETURN NEW;
        END $$;
        CREATE FUNCTION guard.parent() RETURNS trigger LANGUAGE plpgsql AS $$
        BEGIN
            IF EXISTS (SELECT FROM child WHERE parent = OLD.id) THEN RAISE foreign_key_violation; END IF;
            RETURN NULL;
        END $$;
        CREATE TRIGGER peer BEFORE INSERT OR UPDATE OF parent ON child FOR EACH ROW EXECUTE FUNCTION guard.child();
        CREATE TRIGGER peer AFTER DELETE OR UPDATE OF id ON parent FOR EACH ROW EXECUTE FUNCTION guard.parent()""",
)

OVERLAP = Workload(
    name="overlap",
    title="No overlap per room",
    rule="""
        SELECT a.id, b.id FROM booking a JOIN booking b ON b.room = a.room AND b.id <> a.id
        WHERE a.starts < b.ends AND b.starts < a.ends""",
    tables="""
        CREATE TABLE booking (id bigint, room bigint NOT NULL, starts timestamptz NOT NULL, ends timestamptz NOT NULL,
                              note int)""",
    indexes="CREATE INDEX ON booking (room, ends)",
    table="booking",
    row="{i}, {key}, to_timestamp({i} * 600), to_timestamp({i} * 600 + 300), 0",
    rows_per_key=20,
    relevant_change="ends = ends + interval '1 minute'",
    violations=("INSERT INTO booking SELECT -1, room, starts, ends, 0 FROM booking WHERE id = 0",),
    native=Native(indexes="ALTER TABLE booking ADD EXCLUDE USING gist (room WITH =, tstzrange(starts, ends) WITH &&)"),
    trigger="""
        CREATE FUNCTION guard.booking() RETURNS trigger LANGUAGE plpgsql AS $$
        DECLARE locked text;
        BEGIN
            locked := pg_advisory_xact_lock(NEW.room % 4096);  -- Unlike PERFORM, an assignment starts no executor.
            IF EXISTS (SELECT FROM booking
                       WHERE room = NEW.room AND ends > NEW.starts AND starts < NEW.ends AND id <> NEW.id) THEN
                RAISE exclusion_violation;
            END IF;
            RETURN NEW;
        END $$;
        CREATE TRIGGER peer BEFORE INSERT OR UPDATE OF room, starts, ends ON booking
            FOR EACH ROW EXECUTE FUNCTION guard.booking()""",
)


def quota(limit: int) -> Workload:
    return Workload(
        name="quota",
        title="At most N per owner",
        rule=f"SELECT owner FROM item GROUP BY owner HAVING count(*) > {limit}",
        tables="CREATE TABLE item (id bigint, owner bigint NOT NULL, note int)",
        indexes="CREATE INDEX ON item (owner)",
        table="item",
        row="{i}, {key}, 0",
        rows_per_key=10,
        relevant_change="owner = (owner + 7001) % {keys}",
        violations=(f"INSERT INTO item SELECT -i, 0, 0 FROM generate_series(1, {limit}) i",),
        trigger=f"""
            CREATE FUNCTION guard.item() RETURNS trigger LANGUAGE plpgsql AS $$
            DECLARE locked text;
            BEGIN
                IF NEW.owner = OLD.owner THEN RETURN NEW; END IF;
                locked := pg_advisory_xact_lock(NEW.owner % 4096);
                IF (SELECT count(*) FROM item WHERE owner = NEW.owner) >= {limit} THEN RAISE check_violation; END IF;
                RETURN NEW;
            END $$;
            CREATE TRIGGER peer BEFORE INSERT OR UPDATE OF owner ON item FOR EACH ROW EXECUTE FUNCTION guard.item()""",
    )


# Authors are even and reviewers odd, and nobody publishes across that line, so no review is a conflict.
# Each submission has two authors and four reviews, and each person about four papers.
COAUTHOR = Workload(
    name="coauthor",
    title="No review by a coauthor",
    rule="""
        SELECT rev.s, rev.r, sub.a FROM rev, sub, pub pr, pub pa
        WHERE sub.s = rev.s AND pr.a = rev.r AND pa.a = sub.a AND pr.p = pa.p""",
    tables="""
        CREATE TABLE sub AS SELECT s, (s + n) % ({keys} / 4) * 2 AS a
            FROM generate_series(0::bigint, {keys} - 1) s, (VALUES (0), (3)) author(n);
        CREATE TABLE pub AS SELECT p, (p + n * 2 * (1 + p / ({keys} / 4 * 2))) % ({keys} / 4 * 2) AS a
            FROM generate_series(0::bigint, {keys} - 1) p, (VALUES (0), (1)) author(n);
        CREATE TABLE rev (id bigint, s bigint NOT NULL, r bigint NOT NULL, note int)""",
    indexes="""
        ALTER TABLE sub ADD PRIMARY KEY (s, a);
        ALTER TABLE pub ADD PRIMARY KEY (p, a);
        CREATE INDEX ON sub (a);
        CREATE INDEX ON pub (a, p);
        CREATE INDEX ON rev (s);
        CREATE INDEX ON rev (r)""",
    table="rev",
    row="{i}, {key}, ({i} * 6007 + {i} / {keys}) % ({keys} / 4) * 2 + 1, 0",
    rows_per_key=4,
    relevant_change="r = (r + 7002) % ({keys} / 4 * 2)",
    violations=("INSERT INTO rev VALUES (-1, 0, 2, 0)",
                "INSERT INTO sub SELECT s, r FROM rev WHERE id = 0",
                "INSERT INTO pub SELECT 0, r FROM rev WHERE id = 0"),
    # No key is common to the four atoms, so one lock covers the rule. Reviews cannot clash, so they share it.
    trigger="""
        CREATE FUNCTION guard.rev() RETURNS trigger LANGUAGE plpgsql AS $$
        DECLARE locked text;
        BEGIN
            locked := pg_advisory_xact_lock_shared(1);
            IF EXISTS (SELECT FROM sub, pub pr, pub pa
                       WHERE sub.s = NEW.s AND pr.a = NEW.r AND pa.a = sub.a AND pr.p = pa.p) THEN
                RAISE check_violation;
            END IF;
            RETURN NEW;
        END $$;
        CREATE FUNCTION guard.sub() RETURNS trigger LANGUAGE plpgsql AS $$
        BEGIN
            PERFORM pg_advisory_xact_lock(1);
            IF EXISTS (SELECT FROM rev, pub pr, pub pa
                       WHERE rev.s = NEW.s AND pr.a = rev.r AND pa.a = NEW.a AND pr.p = pa.p) THEN
                RAISE check_violation;
            END IF;
            RETURN NEW;
        END $$;
        CREATE FUNCTION guard.pub() RETURNS trigger LANGUAGE plpgsql AS $$
        BEGIN
            PERFORM pg_advisory_xact_lock(1);
            IF EXISTS (SELECT FROM pub, rev JOIN sub USING (s) WHERE pub.p = NEW.p AND rev.r = NEW.a AND sub.a = pub.a)
            OR EXISTS (SELECT FROM pub, rev JOIN sub USING (s) WHERE pub.p = NEW.p AND sub.a = NEW.a AND rev.r = pub.a)
            THEN
                RAISE check_violation;
            END IF;
            RETURN NULL;
        END $$;
        CREATE TRIGGER peer BEFORE INSERT OR UPDATE OF s, r ON rev FOR EACH ROW EXECUTE FUNCTION guard.rev();
        CREATE TRIGGER peer BEFORE INSERT OR UPDATE OF s, a ON sub FOR EACH ROW EXECUTE FUNCTION guard.sub();
        CREATE TRIGGER peer AFTER INSERT OR UPDATE OF p, a ON pub FOR EACH ROW EXECUTE FUNCTION guard.pub()""",
)

WORKLOADS = {workload.name: workload for workload in (REFERENCE, OVERLAP, quota(100), COAUTHOR)}


def for_one_key(workload: Workload) -> Workload:
    """The same tables, under a rule that lets one key take any number of rows."""
    return quota(10**9) if workload.name == "quota" else workload
