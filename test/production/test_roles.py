"""Tests run as the rule's owner. A writer can neither steer a verdict nor learn hidden values from it."""

import pytest

from production.schemas import ACCOUNTS, FAMILY, HAS_PARENT, ONE_EMAIL, declare_accounts, declare_family
from production.session import NOT_ALLOWED

SECRET = "s3cret"


def everything_said(error, session):
    fields = [getattr(error.diag, field) for field in dir(error.diag) if not field.startswith("_")]
    return " ".join(map(str, fields + session.connection.notices))


@pytest.fixture
def secret_note(keeper, timing):
    keeper.run(ACCOUNTS + f"UPDATE account SET note = '{SECRET}'; GRANT INSERT ON account TO clerk")
    keeper.declare("one_email", ONE_EMAIL.replace("SELECT a.email", "SELECT a.note"), timing)


def test_role_with_only_insert_can_write(keeper, clerk, timing):
    declare_family(keeper, timing)
    keeper.run("GRANT INSERT ON child TO clerk")
    clerk.accepts("INSERT INTO child VALUES (2, 2)")
    clerk.rejects("INSERT INTO child VALUES (3, 7)", "has_parent")
    clerk.fails("SELECT * FROM has_parent", NOT_ALLOWED)
    assert clerk.value("SELECT current_user") == "clerk"


@pytest.mark.parametrize("grant, shown", [
    ("", False),
    ("GRANT SELECT (id, email) ON account TO clerk", False),
    ("GRANT SELECT ON account TO clerk; ALTER TABLE account ENABLE ROW LEVEL SECURITY;"
     "CREATE POLICY own ON account USING (id > 3)", False),
    ("GRANT SELECT ON account TO clerk", True),
], ids=["insert only", "other columns", "row security", "select"])
def test_detail_is_shown_only_to_a_role_that_could_read_it(secret_note, keeper, clerk, grant, shown):
    if grant:
        keeper.run(grant)
    error = clerk.rejects("INSERT INTO account VALUES (4, 'taken')")
    assert (SECRET in everything_said(error, clerk)) == shown


def test_rejection_at_commit_hides_the_detail_too(secret_note, keeper, clerk):
    clerk.run("BEGIN; INSERT INTO account VALUES (5, 'a')")
    keeper.run(f"INSERT INTO account VALUES (4, 'a', '{SECRET}')")
    assert SECRET not in everything_said(clerk.rejects("COMMIT"), clerk)


def test_security_definer_write_does_not_show_its_caller_the_detail_at_commit(keeper, clerk):
    keeper.run(ACCOUNTS + f"""UPDATE account SET note = '{SECRET}';
        CREATE FUNCTION sign_up() RETURNS void SECURITY DEFINER LANGUAGE sql
            AS $$ INSERT INTO public.account VALUES (4, 'taken') $$""")
    keeper.declare("one_email", ONE_EMAIL.replace("SELECT a.email", "SELECT a.note"), "deferred")
    assert SECRET not in everything_said(clerk.rejects("SELECT sign_up()"), clerk)


def test_error_while_reading_a_hidden_row_does_not_show_it(keeper, clerk, timing):
    keeper.run(f"""CREATE TABLE quota (id int, amount text); INSERT INTO quota VALUES (1, '{SECRET}');
                   CREATE TABLE claim (quota int, amount int); GRANT INSERT ON claim TO clerk""")
    keeper.run("CREATE FUNCTION number(text) RETURNS int IMMUTABLE LANGUAGE sql AS 'SELECT $1::int'")
    keeper.declare("within_quota", "SELECT 1 FROM claim c JOIN quota q ON q.id = c.quota "
                                   "WHERE c.amount > number(q.amount)", timing)
    write = "INSERT INTO claim VALUES (1, 5)"
    assert SECRET in str(keeper.fails(write, "22P02"))
    assert SECRET not in everything_said(clerk.fails(write, "22P02"), clerk)


def test_debugging_output_does_not_show_hidden_rows(secret_note, clerk):
    clerk.run("SET client_min_messages = debug5; SET debug_print_plan = on; SET debug_print_parse = on")
    clerk.connection.notices = []
    said = everything_said(clerk.rejects("INSERT INTO account VALUES (4, 'taken')"), clerk)
    assert SECRET not in said and " ".join(map(str, SECRET.encode())) not in " ".join(said.split())


@pytest.mark.parametrize("force", ["", ", FORCE ROW LEVEL SECURITY"], ids=["enabled", "forced"])
def test_tests_see_rows_that_policies_hide(keeper, clerk, timing, force):
    declare_family(keeper, timing)
    for table in "parent", "child":
        keeper.run(f"""GRANT ALL ON {table} TO clerk; CREATE POLICY even ON {table} USING (id % 2 = 0);
                       ALTER TABLE {table} ENABLE ROW LEVEL SECURITY {force}""")
    keeper.run("CREATE POLICY odd_too ON parent TO clerk USING (id = 1)")
    clerk.accepts("INSERT INTO child VALUES (2, 3)")
    clerk.rejects("DELETE FROM parent WHERE id = 1")
    clerk.rejects("TRUNCATE parent")
    clerk.accepts("SET row_security = off; TRUNCATE child")


def test_full_comparison_and_views_see_rows_that_policies_hide(keeper, clerk):
    keeper.run("""CREATE TABLE seat (id int); INSERT INTO seat VALUES (1), (3); GRANT INSERT ON seat TO clerk;
                  CREATE VIEW taken WITH (security_barrier) AS SELECT id FROM seat;
                  CREATE POLICY even ON seat USING (id % 2 = 0);
                  ALTER TABLE seat ENABLE ROW LEVEL SECURITY, FORCE ROW LEVEL SECURITY""")
    keeper.declare("few_seats", "CHECK ((SELECT count(*) FROM taken) <= 3)")
    clerk.accepts("INSERT INTO seat VALUES (2)")
    clerk.rejects("INSERT INTO seat VALUES (4)")


def test_functions_in_a_rule_run_as_its_owner(keeper, clerk, timing):
    keeper.run("""CREATE TABLE item (id int); GRANT INSERT ON item TO clerk;
                  CREATE FUNCTION runner(int) RETURNS name IMMUTABLE LANGUAGE plpgsql
                      AS 'BEGIN RETURN current_user; END';
                  REVOKE ALL ON FUNCTION runner FROM PUBLIC""")
    keeper.declare("as_keeper", "SELECT 1 FROM item WHERE runner(id) <> 'keeper'", timing)
    clerk.accepts("INSERT INTO item VALUES (1)")


def test_functions_in_a_rule_cannot_take_over_the_writers_session(keeper, admin, timing):
    keeper.run("""CREATE TABLE item (id int);
                  CREATE FUNCTION meddle(int) RETURNS boolean IMMUTABLE LANGUAGE plpgsql AS $$ BEGIN
                      PERFORM set_config(CASE $1 WHEN 1 THEN 'search_path' ELSE 'role' END, 'postgres', false);
                      RETURN false;
                  END $$""")
    keeper.declare("meddling", "SELECT 1 FROM item WHERE meddle(id)", timing)
    path = admin.value("SHOW search_path")
    admin.accepts("INSERT INTO public.item VALUES (1)")
    assert admin.value("SHOW search_path") == path
    admin.fails("INSERT INTO item VALUES (2)", NOT_ALLOWED)


def test_search_path_and_temporary_tables_do_not_change_a_verdict(keeper, clerk, timing):
    declare_family(keeper, timing)
    keeper.run("GRANT INSERT ON child TO clerk")
    clerk.run("""CREATE TEMP TABLE parent AS SELECT 7 AS id; CREATE TEMP TABLE has_parent ();
                 CREATE FUNCTION desk.yes(int, int) RETURNS boolean IMMUTABLE LANGUAGE sql AS 'SELECT true';
                 CREATE OPERATOR desk.= (FUNCTION = desk.yes, LEFTARG = int, RIGHTARG = int);
                 CREATE DOMAIN pg_temp.int4 AS text; CREATE DOMAIN pg_temp.text AS integer;
                 SET search_path = pg_temp, desk, pg_catalog""")
    clerk.rejects("INSERT INTO public.child VALUES (2, 7)")
    clerk.accepts("INSERT INTO public.child VALUES (2, 2)")


def test_search_path_does_not_reach_into_a_rules_functions(keeper, clerk):
    keeper.run("""CREATE TABLE item (price int); GRANT INSERT ON item TO clerk;
                  CREATE FUNCTION negative(int) RETURNS boolean IMMUTABLE LANGUAGE plpgsql
                      AS 'BEGIN RETURN abs($1) <> $1; END'""")
    keeper.declare("priced", "SELECT 1 FROM item WHERE negative(price)")
    clerk.run("""CREATE FUNCTION desk.abs(int) RETURNS int LANGUAGE sql AS 'SELECT $1';
                 GRANT USAGE ON SCHEMA desk TO PUBLIC; SET search_path = desk, pg_catalog""")
    clerk.rejects("INSERT INTO public.item VALUES (-1)")


@pytest.mark.parametrize("settings, column, condition, bad, good", [
    ("DateStyle = 'SQL, DMY'", "date", "v = '2030-01-02'", "'2030-01-02'", "'2030-02-01'"),
    ("TimeZone = 'Asia/Kolkata'; SET DateStyle = 'Postgres'", "timestamptz", "v = '2030-01-01 00:00+00'",
     "'2030-01-01 00:00+00'", "'2030-01-01 00:00'"),
    ("IntervalStyle = sql_standard", "interval", "v = '-1 day +2 hours'", "'-22 hours'", "'-26 hours'"),
    ("extra_float_digits = -14", "float8", "v = '0.123456789'::float8", "0.123456789", "0.1"),
    ("standard_conforming_strings = off", "text", r"v = 'a\b'", r"E'a\\b'", r"E'a\b'"),
    ("array_nulls = off", "text[]", "v = '{NULL}'", "ARRAY[NULL]", "ARRAY['NULL']"),
    ("transform_null_equals = on", "int", "v = NULL OR v = 1", "1", "NULL"),
    ("bytea_output = escape", "bytea", "encode(v, 'hex') = '00' OR v = '\\x01'", "'\\x01'", "'\\x02'"),
    ("quote_all_identifiers = on", "text", "quote_ident(v) = 'a'", "'a'", "'b'"),
    ("client_encoding = LATIN1", "text", "v = 'é'", "chr(233)", "'e'"),
], ids=lambda value: value.split()[0])
def test_settings_do_not_change_a_verdict(keeper, clerk, settings, column, condition, bad, good):
    keeper.run(f"CREATE TABLE item (v {column}); GRANT INSERT ON item TO clerk")
    keeper.declare("the_rule", f"SELECT 1 FROM item WHERE {condition}")
    clerk.run(f"SET {settings}")
    clerk.rejects(f"INSERT INTO item VALUES ({bad})")
    clerk.accepts(f"INSERT INTO item VALUES ({good})")


def test_fuzzy_index_setting_does_not_hide_a_violation(keeper, clerk):
    keeper.run("""CREATE TABLE post (id int, tags int[]); CREATE TABLE ban (tag int, post int);
                  INSERT INTO post SELECT g, '{1}' FROM generate_series(1, 5000) g;
                  CREATE INDEX ON post USING gin (tags); GRANT INSERT ON ban TO clerk""")
    keeper.declare("obeyed", "SELECT 1 FROM ban b, post p WHERE p.tags @> ARRAY[b.tag] AND p.id = b.post")
    clerk.run("SET gin_fuzzy_search_limit = 1; SET enable_seqscan = off")
    for post in 1000, 2000, 3000:
        clerk.rejects(f"INSERT INTO ban VALUES (1, {post})")


@pytest.mark.parametrize("call", [
    f"add_constraint('desk.mine', '{HAS_PARENT}')",
    "add_constraint('desk.mine', 'SELECT 1 FROM desk.own JOIN parent USING (id)')",
    "add_constraint('desk.mine', 'SELECT 1 FROM desk.window_on_parent')",
    "add_constraint('has_parent', 'SELECT 1 FROM desk.own', replace => true)",
    "drop_constraint('has_parent')",
    "disable_constraint('has_parent')",
    "enable_constraint('has_parent')",
    "execute('DROP ASSERTION has_parent')",
    "import_denials('child', 't1&t2&EQ(t1.parent,t2.parent)&IQ(t1.id,t2.id)')",
])
def test_only_owners_manage_rules(keeper, clerk, call):
    declare_family(keeper)
    keeper.run("GRANT ALL ON parent, child, has_parent TO clerk")
    clerk.run("CREATE TABLE desk.own (id int); CREATE VIEW desk.window_on_parent AS TABLE parent")
    clerk.fails(f"SELECT icsimp.{call}", NOT_ALLOWED)
    assert keeper.rows("SELECT name::text, enabled FROM icsimp.constraints") == [("has_parent", True)]


@pytest.mark.parametrize("call", ["pretest($$INSERT INTO account VALUES (4, 'taken')$$)", "offenders('one_email')",
                                  "measure('one_email')"])
def test_reports_need_the_right_to_read(keeper, clerk, call):
    declare_accounts(keeper)
    keeper.run("GRANT INSERT ON account TO clerk")
    clerk.fails(f"SELECT * FROM icsimp.{call}", NOT_ALLOWED)


@pytest.mark.parametrize("handover", ["ALTER TABLE parent OWNER TO successor; ALTER TABLE child OWNER TO successor",
                                      "REASSIGN OWNED BY keeper TO successor"])
def test_rule_follows_its_tables_to_a_new_owner(admin, keeper, clerk, session, handover):
    declare_family(keeper)
    keeper.run("GRANT INSERT ON child TO clerk")
    clerk.accepts("INSERT INTO child VALUES (2, 2)")
    admin.run(handover)
    clerk.accepts("INSERT INTO child VALUES (3, 2)")
    clerk.rejects("INSERT INTO child VALUES (4, 7)")
    keeper.fails("SELECT icsimp.drop_constraint('has_parent')", NOT_ALLOWED)
    session("successor").accepts("SELECT icsimp.drop_constraint('has_parent')")


def test_rule_stays_when_one_table_has_a_new_owner(admin, keeper):
    declare_family(keeper)
    keeper.accepts("INSERT INTO child VALUES (2, 2)")
    admin.run("ALTER TABLE parent OWNER TO successor")
    keeper.accepts("INSERT INTO child VALUES (3, 2)")
    assert keeper.rejects("INSERT INTO child VALUES (4, 7)").diag.message_detail is None


def test_rule_with_a_function_cannot_lose_a_table_that_its_owner_may_not_read(admin, keeper):
    keeper.run(FAMILY + "CREATE FUNCTION same(int) RETURNS int IMMUTABLE LANGUAGE plpgsql AS 'BEGIN RETURN $1; END'")
    keeper.declare("has_parent", HAS_PARENT.replace("p.id", "same(p.id)"))
    admin.fails("ALTER TABLE parent OWNER TO successor", NOT_ALLOWED)
    admin.run("ALTER TABLE parent OWNER TO successor; GRANT SELECT ON parent TO keeper")
    keeper.accepts("INSERT INTO child VALUES (3, 2)")
    keeper.rejects("INSERT INTO child VALUES (4, 7)")


def test_owner_without_superuser_can_add_partitions(keeper):
    keeper.run("CREATE TABLE item (price int) PARTITION BY RANGE (price)")
    keeper.declare("priced", "SELECT 1 FROM item WHERE price < 0", "deferrable")
    keeper.run("CREATE TABLE rest PARTITION OF item DEFAULT")
    keeper.rejects("INSERT INTO rest VALUES (-1)")
