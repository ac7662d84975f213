"""An export lends no role the rights of another, and shows a writer only what it could read."""

import pytest

from export.test_verdicts import FAMILY, HAS_PARENT
from production.session import NOT_ALLOWED, NOT_SUPPORTED, REJECTED
from support.cluster import SUPERUSER

ORPHAN = "INSERT INTO child VALUES (3, 8)"
OWNERS = """SELECT relowner::regrole::text FROM pg_class WHERE relnamespace = 'icsimp_export'::regnamespace
            UNION SELECT proowner::regrole::text FROM pg_proc WHERE pronamespace = 'icsimp_export'::regnamespace
            UNION SELECT nspowner::regrole::text FROM pg_namespace WHERE nspname = 'icsimp_export'"""
NAMES = """CREATE TABLE t (v varchar);
           CREATE FUNCTION is_bad(x varchar) RETURNS boolean IMMUTABLE LANGUAGE plpgsql
             AS $$BEGIN ASSERT current_user = 'keeper'; RETURN lower(x) = 'bad'; END$$;"""
SECRETS = """CREATE TABLE secret (id int PRIMARY KEY, s text); INSERT INTO secret VALUES (1, 'hush');
    CREATE SCHEMA closed; CREATE TABLE closed.secret AS TABLE secret;
    CREATE TABLE t (id int PRIMARY KEY, v int); GRANT SELECT, INSERT ON t, closed.secret TO clerk;
    CREATE FUNCTION look(int) RETURNS text STABLE LANGUAGE plpgsql
      AS 'BEGIN RETURN (SELECT s FROM public.secret WHERE id = $1); END';
    CREATE FUNCTION loud(text) RETURNS boolean IMMUTABLE LANGUAGE plpgsql
      AS $$BEGIN RAISE WARNING 'saw %', $1; RETURN true; END$$;
    CREATE FUNCTION lost(text) RETURNS boolean IMMUTABLE LANGUAGE plpgsql
      AS 'BEGIN RAISE undefined_table USING MESSAGE = $1; END';
    CREATE FUNCTION sure(text) RETURNS boolean IMMUTABLE LANGUAGE plpgsql AS 'BEGIN ASSERT false, $1; END';"""
PAY = """CREATE TABLE pay (id int PRIMARY KEY, amount int); INSERT INTO pay VALUES (1, 42);
         CREATE TABLE t (id int, v int); GRANT INSERT, DELETE, TRUNCATE ON t TO clerk;"""
OVER_PAY = "ON INSERT OF t REJECT WHEN NEW.v > (SELECT amount FROM pay WHERE id = NEW.id)"
REPLACE = """CREATE OR REPLACE TRIGGER {} BEFORE UPDATE ON {} FOR EACH ROW
             EXECUTE FUNCTION suppress_redundant_updates_trigger()"""


def prepare(site, tables=FAMILY, rule=HAS_PARENT):
    site.create(tables)
    site.exporter.declare("r", rule, "deferred")
    return site.session(SUPERUSER)


def all_told(session, sql):
    session.connection.notices.clear()
    error = session.attempt(sql)
    return f"{error and error.pgerror} {session.connection.notices}"


@pytest.mark.parametrize("setup", [
    "CREATE SCHEMA icsimp_export AUTHORIZATION clerk; GRANT ALL ON SCHEMA icsimp_export TO keeper",
    "CREATE SCHEMA icsimp_export AUTHORIZATION keeper; GRANT CREATE ON SCHEMA icsimp_export TO clerk",
    "CREATE SCHEMA icsimp_export AUTHORIZATION keeper; GRANT CREATE ON SCHEMA icsimp_export TO PUBLIC",
    """CREATE SCHEMA icsimp_export AUTHORIZATION keeper CREATE VIEW z$summary AS SELECT;
       ALTER VIEW icsimp_export.z$summary OWNER TO clerk""",
])
def test_it_adopts_no_schema_in_which_another_role_has_a_hand(site, setup):
    admin = prepare(site)
    admin.run(setup)
    for installer in (site.owner, admin):
        assert "lacks the rights of keeper" in str(installer.fails(site.script(), NOT_ALLOWED))


def test_default_privileges_do_not_open_a_new_schema(site):
    site.owner.run("ALTER DEFAULT PRIVILEGES GRANT ALL ON SCHEMAS TO clerk")
    site.enforce(FAMILY, HAS_PARENT)
    site.session("clerk").fails("CREATE TABLE icsimp_export.t ()", NOT_ALLOWED)


def test_a_superuser_installs_as_the_owner(site):
    admin = prepare(site, NAMES, "SELECT v FROM t WHERE is_bad(v)")
    admin.run(f"REVOKE CREATE ON DATABASE {site.target.name} FROM keeper; BEGIN; {site.script()}")
    assert admin.rows("SELECT current_user, current_setting('search_path')") == [(SUPERUSER, '"$user", public')]
    admin.run("COMMIT")
    assert admin.rows(OWNERS) == [("keeper",)]
    admin.rejects("INSERT INTO t VALUES ('BAD')")
    site.owner.run(site.script())


@pytest.mark.parametrize("escape", ["RESET ROLE", "INSERT INTO public.later VALUES (1)"])
def test_the_owners_code_cannot_get_the_installers_rights(site, escape):
    site.enforce(FAMILY, HAS_PARENT).run(f"""
        CREATE TABLE later (id int UNIQUE DEFERRABLE INITIALLY DEFERRED); INSERT INTO later VALUES (1);
        CREATE FUNCTION escape() RETURNS text LANGUAGE plpgsql AS 'BEGIN {escape}; RETURN 1; END';
        CREATE VIEW icsimp_export.z$summary AS SELECT escape(), NULL::regclass[] AS f, NULL::bigint[] AS t""")
    assert "security-" in str(site.session(SUPERUSER).fails(site.script(), NOT_ALLOWED))


def test_an_older_export_passes_from_its_installer_to_the_owner(site):
    admin = prepare(site)
    admin.run(f"REASSIGN OWNED BY keeper TO {SUPERUSER}; {site.script()}")
    admin.run("ALTER TABLE parent OWNER TO keeper; ALTER TABLE child OWNER TO keeper")
    admin.run(site.script())
    assert admin.rows(OWNERS) == [("keeper",)]
    site.owner.rejects(ORPHAN)


def test_tables_of_several_owners_are_refused(site):
    admin = prepare(site)
    admin.run(f"ALTER TABLE parent OWNER TO {SUPERUSER}")
    assert "several owners" in str(admin.fails(site.script(), NOT_ALLOWED))


def test_a_schema_with_another_owners_rule_is_not_handed_over(site):
    admin = prepare(site)
    for session in (admin, site.exporter):
        session.run("CREATE TABLE own (id int)")
    site.exporter.declare("q", "SELECT id FROM own WHERE id < 0")
    admin.run(site.script("'q'"))
    assert "several owners" in str(admin.fails(site.script("'r'"), NOT_ALLOWED))
    admin.run(site.script("'r', 'apart'"))


@pytest.mark.parametrize("setup", [
    "GRANT CREATE ON SCHEMA public TO clerk",
    "CREATE FUNCTION lower(varchar) RETURNS text RETURN ''; ALTER FUNCTION public.lower OWNER TO clerk",
    f"ALTER TABLE t OWNER TO {SUPERUSER}; REVOKE CREATE ON SCHEMA public FROM keeper",
])
def test_no_other_roles_function_can_come_to_run_as_the_owner(site, setup):
    admin = prepare(site, NAMES, "SELECT v FROM t WHERE is_bad(v)")
    admin.run(setup)
    assert "the rights of" in str(admin.fails(site.script(), NOT_ALLOWED))


def test_a_rule_without_functions_needs_no_safe_path(site):
    prepare(site).run("GRANT CREATE ON SCHEMA public TO PUBLIC")
    site.owner.run(site.script())


@pytest.mark.parametrize("on_violation", ["reject", "warn"])
@pytest.mark.parametrize("rule", [
    "SELECT id, (SELECT s FROM secret WHERE secret.id = t.id) FROM t WHERE v < 0",
    "SELECT id, look(id) FROM t WHERE v < 0",
    "SELECT s FROM t JOIN closed.secret USING (id) WHERE v < 0",
    "SELECT id FROM t JOIN secret USING (id) WHERE loud(s || v)",
    "SELECT id FROM t JOIN secret USING (id) WHERE sure(s || v)",
    "SELECT id FROM t JOIN secret USING (id) WHERE lost(s || v)",
    "ON INSERT OF t REJECT WHEN (SELECT s FROM secret WHERE id = NEW.id)::int > 0",
])
def test_a_writer_gets_no_value_that_it_cannot_read(site, rule, on_violation):
    site.enforce(SECRETS, rule, on_violation=on_violation)
    for rows in ("(1, -1)", "(1, -1), (2, 1)"):
        site.owner.run("TRUNCATE t")
        told = all_told(site.session("clerk"), f"INSERT INTO t VALUES {rows}")
        assert 'constraint "r"' in told and "hush" not in told


def test_a_function_that_raises_info_is_refused(site):
    prepare(site, SECRETS.replace("WARNING", "INFO"), "SELECT id FROM t JOIN secret USING (id) WHERE loud(s)")
    assert "raises INFO" in str(site.owner.fails(site.script(), NOT_SUPPORTED))


def test_detail_has_no_setting_that_only_the_owner_can_read(site):
    owner = site.enforce(SECRETS, "SELECT id, current_setting('data_directory') FROM t WHERE v < 0")
    admin = site.session(SUPERUSER)
    admin.run("GRANT pg_read_all_settings TO keeper")
    details = [of.rejects("INSERT INTO t VALUES (1, -1)").diag.message_detail for of in (owner, site.session("clerk"))]
    admin.run("REVOKE pg_read_all_settings FROM keeper")
    assert details[0] and not details[1]


@pytest.mark.parametrize("condition", [
    "OLD.s::int > length(current_user)", "OLD.s::int > 0 AND current_user <> ''",
    "loud(OLD.s) AND OLD.s::int > 0", "loud(OLD.s) AND current_user <> '' AND OLD.s::int > 0",
])
def test_a_rule_about_changes_quotes_no_hidden_column(site, condition):
    owner = site.enforce(SECRETS + "GRANT UPDATE (id) ON secret TO clerk",
                         f"ON UPDATE OF secret REJECT WHEN {condition}")
    clerk, update = site.session("clerk"), "UPDATE secret SET id = 2"
    assert "could not be evaluated" in str(clerk.fails(update, "22P02"))
    assert "hush" not in all_told(clerk, update)
    assert "hush" in str(owner.fails(update, "22P02"))


@pytest.mark.parametrize("step", ["0.0", "0.5", "NULL::numeric"])
@pytest.mark.parametrize("beside", ["", "INSERT INTO t VALUES (1, 1);", "SET CONSTRAINTS ALL IMMEDIATE;"])
def test_a_made_up_change_gets_no_verdict(site, beside, step):
    owner = site.enforce(PAY, OVER_PAY)
    owner.run("GRANT USAGE ON SCHEMA icsimp_export TO clerk")
    clerk = site.session("clerk")
    for guess in (42, 43):
        error = clerk.fails(f"""{beside} SELECT icsimp_export.r$record(ROW(NULL::xid8, {step}, false, NULL::int,
            NULL::int, 1, {guess}, 0, now(), NULL::oid, NULL::oid, 0::oid, NULL::bytea, false, true))""", NOT_ALLOWED)
        assert "may record a change" in str(error)
    clerk.fails("SELECT icsimp_export.r$judge()", NOT_ALLOWED)
    clerk.accepts("SET CONSTRAINTS ALL IMMEDIATE; INSERT INTO t VALUES (1, 41), (1, 42)")
    assert owner.value("SELECT count(*) FROM icsimp_export.r$changes_log") == 0


def test_a_move_under_a_foreign_key_is_no_made_up_change(site):
    site.enforce("""CREATE TABLE t (k int PRIMARY KEY) PARTITION BY LIST (k); CREATE TABLE t2 PARTITION OF t DEFAULT;
                    CREATE TABLE t1 PARTITION OF t FOR VALUES IN (1); INSERT INTO t VALUES (1);
                    CREATE TABLE u (k int REFERENCES t ON UPDATE CASCADE); INSERT INTO u VALUES (1)""",
                 "ON UPDATE OF t REJECT WHEN EXISTS (SELECT FROM u WHERE k > NEW.k)")
    assert site.agree("UPDATE t SET k = 2", "UPDATE t SET k = 1") == [None, REJECTED]


def test_truncate_is_recorded_for_a_rule_that_asks_who_writes(site):
    owner = site.enforce(PAY + "INSERT INTO t VALUES (1, 1), (2, 2)",
                         "ON DELETE OF t REJECT WHEN OLD.v = 2 AND current_user <> 'keeper'")
    owner.run("GRANT USAGE ON SCHEMA icsimp_export TO clerk; GRANT SELECT ON t TO clerk")
    site.session("clerk").rejects("TRUNCATE t")
    owner.accepts("TRUNCATE t")
    site.session("clerk").accepts("TRUNCATE t")


def test_the_trigger_privilege_replaces_no_row_trigger(site):
    site.enforce(PAY + "GRANT ALL ON t TO clerk", "ON INSERT OF t REJECT WHEN NEW.v > 42")
    clerk = site.session("clerk")
    assert "is a constraint trigger" in str(clerk.attempt(REPLACE.format("r$insert", "t")))
    clerk.rejects("INSERT INTO t VALUES (1, 43)")


def test_a_lenient_trigger_needs_no_protection(site):
    site.enforce(FAMILY + "GRANT ALL ON child TO clerk", HAS_PARENT)
    clerk = site.session("clerk")
    clerk.run(REPLACE.format("r$child_truncate", "child"))
    clerk.rejects("TRUNCATE child; INSERT INTO child VALUES (2, 9)")


@pytest.mark.parametrize("grantee", ["clerk", "PUBLIC"])
@pytest.mark.parametrize("rule", [HAS_PARENT, "ON DELETE OF parent REJECT WHEN true"])
def test_it_is_refused_while_another_role_could_replace_a_trigger(site, rule, grantee):
    prepare(site, FAMILY + f"GRANT ALL ON parent TO {grantee}", rule)
    hint = site.owner.fails(site.script(), NOT_ALLOWED).diag.message_hint
    assert hint == f"Run REVOKE TRIGGER ON public.parent FROM {grantee}."
    site.owner.run(f"REVOKE TRIGGER ON parent FROM {grantee}; {site.script()}")
    site.session("clerk").rejects("TRUNCATE parent")


def test_helper_views_obey_row_security(site):
    site.enforce(SECRETS + "ALTER TABLE secret ENABLE ROW LEVEL SECURITY", "SELECT id FROM secret WHERE s = ''")
    admin = site.session(SUPERUSER)
    admin.run("BEGIN; GRANT pg_read_all_data TO clerk; SET LOCAL ROLE clerk")
    assert admin.rows("TABLE icsimp_export.r$secret_before") == admin.rows("TABLE icsimp_export.r$secret_key") == []
    admin.run("ROLLBACK")
