"""Which rules can be exported for Citus. This needs no Citus: test/citus runs the scripts."""

import pytest

from export.tenants import COLUMNS, ORPHANS, TABLES
from production.session import NOT_SUPPORTED

TEAM = "FROM team t WHERE t.tenant_id = m.tenant_id"


@pytest.fixture
def export(site):
    site.exporter.run(f"{TABLES}; CREATE TABLE note (tenant_id int, id int)")

    def attempt(rule, columns=COLUMNS, schema="icsimp_export"):
        site.exporter.declare("r", rule, replace=True)
        return site.exporter.attempt(f"SELECT icsimp.export('r', '{schema}', '{columns}')")

    return attempt


@pytest.mark.parametrize("rule, cause", [
    ("SELECT FROM member m JOIN team t ON t.id = m.team WHERE pay > budget", "the join of member m with team t"),
    ("SELECT FROM member a, member b WHERE a.tag = b.tag AND a.id < b.id", "the join of member a with member b"),
    (f"SELECT FROM member m WHERE NOT EXISTS (SELECT {TEAM} OR t.id = m.team)", "the join of member m with team t"),
    ("SELECT FROM member m LEFT JOIN team t ON t.id = m.team WHERE t.id IS NULL", "the join of member m with team t"),
    ("""SELECT FROM member m LEFT JOIN team t ON t.tenant_id = m.tenant_id
        WHERE NOT EXISTS (SELECT FROM visit v WHERE v.tenant_id IS DISTINCT FROM t.tenant_id)""", "with visit v"),
    ("SELECT FROM plan p LEFT JOIN member m ON m.tenant_id = p.id WHERE m.id IS NULL", "no tenant with member m"),
    ("SELECT FROM member WHERE pay > (SELECT avg(pay) FROM member)", "the join of member with member"),
    ("SELECT tag FROM member GROUP BY tag HAVING count(*) > 1", "GROUP BY over member"),
    ("SELECT tenant_id FROM member GROUP BY ROLLUP (tenant_id) HAVING count(*) > 9", "GROUP BY over member"),
    ("SELECT FROM (SELECT rank() OVER (ORDER BY pay) FROM member) m WHERE rank > 3", "window over member"),
    ("SELECT FROM (SELECT * FROM member ORDER BY id LIMIT 1) m WHERE pay > 3", "LIMIT or OFFSET over member"),
    ("SELECT team FROM member EXCEPT SELECT id FROM team", "could span shards"),
    ("SELECT id FROM plan EXCEPT SELECT tenant_id FROM team", "could span shards"),
    ("""WITH RECURSIVE up AS (SELECT tenant_id, id, parent FROM team UNION
          SELECT up.tenant_id, up.id, t.parent FROM up JOIN team t ON t.id = up.parent)
        SELECT FROM up WHERE id = parent""", "could span shards"),
    ("SELECT FROM plan WHERE seats < 0", "none of its tables has the column"),
    ("SELECT FROM note WHERE id < 0", "table note has no primary key"),
    ("ON DELETE OF member REJECT WHEN EXISTS (SELECT FROM team WHERE id = OLD.team)", "row of member with team"),
    ("ON DELETE OF member REJECT WHEN EXISTS (SELECT FROM plan)", "reads the reference table plan"),
    ("ON DELETE OF member REJECT WHEN current_user <> 'keeper'", "session")])
def test_a_rule_that_a_shard_cannot_check_is_refused(export, rule, cause):
    error = export(rule)
    assert error.pgcode == NOT_SUPPORTED and cause in error.diag.message_primary


def test_names_are_checked(export):
    assert export(ORPHANS, ' "tenant_id" , public.tenant.id') is None
    for columns in ("", "a,,b", "a b", "a.b.c.d", '"a'):
        assert "not a list of distribution columns" in str(export(ORPHANS, columns))
    assert "needs no quotes" in str(export(ORPHANS, schema="My rules"))


def test_the_script_needs_citus(site):
    site.create(TABLES)
    site.exporter.declare("r", ORPHANS)
    assert "a database with Citus" in str(site.owner.attempt(site.script("distributed_by => 'tenant_id'")))


@pytest.mark.parametrize("kind", ["TYPE region AS ENUM ('north')", "DOMAIN region AS int CHECK (VALUE > 0)"])
def test_a_tenant_needs_a_plain_type(site, export, kind):
    site.exporter.run(f"CREATE {kind}; CREATE TABLE shop (tenant_id region PRIMARY KEY, n int)")
    assert "has type public.region" in str(export("SELECT FROM shop WHERE n < 0"))


@pytest.mark.parametrize("rule", [
    "SELECT FROM shop GROUP BY {} HAVING count(*) > 1",
    "SELECT FROM (SELECT count(*) OVER (PARTITION BY {}) FROM shop) s WHERE count > 1",
    "SELECT FROM (SELECT DISTINCT ON ({0}) n FROM shop ORDER BY {0}, n) s WHERE n > 1",
    "SELECT {0} FROM shop WHERE n = 1 EXCEPT SELECT {0} FROM shop WHERE n = 2"])
def test_a_cast_can_merge_tenants(site, export, rule):
    site.exporter.run("""CREATE EXTENSION citext;
        CREATE TABLE shop (tenant_id varchar(9), n int, PRIMARY KEY (tenant_id, n));
        CREATE COLLATION loose (provider = icu, locale = 'und-u-ks-level1', deterministic = false)""")
    assert export(rule.format("tenant_id::text")) is None
    for merged in ("tenant_id::citext", "tenant_id::bpchar", "tenant_id COLLATE loose"):
        assert "could span shards" in str(export(rule.format(merged))), merged


def test_either_row_of_a_change_names_the_tenant(export):
    assert export("""ON INSERT OR DELETE OF member
        REJECT WHEN EXISTS (SELECT FROM team WHERE tenant_id = coalesce(NEW.tenant_id, OLD.tenant_id))""") is None
