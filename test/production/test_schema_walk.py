"""Tries every object of the extension as roles that own no rule. A new object fails until it has a line here."""

import pytest

from production.session import NOT_ALLOWED

SECRET = "987654"
LEDGER = f"""
    CREATE TABLE entry (id serial PRIMARY KEY, account int, amount int); CREATE INDEX ON entry (account);
    INSERT INTO entry (account, amount) SELECT {SECRET}, 10 FROM generate_series(1, 40);
    INSERT INTO entry (account, amount) VALUES (-{SECRET}, -{SECRET});
    CREATE TABLE note AS SELECT {SECRET} AS body"""
COVERED = "SELECT account, sum(amount) FROM entry GROUP BY account HAVING sum(amount) < 0"
ROW = "(1, 1, 1)::entry"
TOO_MUCH = f"INSERT INTO entry (account, amount) VALUES ({SECRET}, -400)"

GRANTS = {
    "nothing": "SELECT",
    "read all data": "GRANT pg_read_all_data TO clerk",
    "write all data": "GRANT pg_write_all_data TO clerk",
    "all on the tables": "GRANT ALL ON ALL TABLES IN SCHEMA public TO clerk",
}
READERS = {"read all data", "all on the tables"}

FOR_THE_OWNER = {
    "add_constraint(text,character varying,text,text,boolean,text,text,text,boolean)":
        "'covered', 'SELECT FROM entry WHERE id < 0', replace => true, on_violation => 'warn'",
    "add_constraint(text,text,text,text,boolean)": "'mine', 'SELECT FROM entry WHERE id > 0'",
    "alter_constraint(text,text,text,text)": "'covered', on_violation => 'warn'",
    "disable_constraint(text)": "'covered'",
    "drop_constraint(text,boolean)": "'covered'",
    "enable_constraint(text)": "'covered'",
    "execute(text)": "'DROP ASSERTION covered'",
    "import_denials(regclass,bytea)": "'entry', 't1&t2&EQ(t1.account,t2.account)'::bytea",
    "import_denials(regclass,text)": "'entry', 't1&t2&EQ(t1.account,t2.account)'::text",
    "reset_statistics(text)": "'covered'",
}
FOR_READERS = {
    "answers(text)": "'SELECT body FROM note'",
    "distance(text)": "'covered'",
    "measure(text)": "'covered'",
    "offenders(text)": "'covered'",
    "pretest(text)": f"'INSERT INTO entry VALUES (0, -{SECRET}, -1)'",
    "repair_script(text,text,double precision)": "'covered', 'delete'",
    "repairs(text,text)": "'covered', 'delete'",
    "report(text)": "'covered'",
    "totals(text)": "'covered'",
}
# These tell no more than the catalogs and the statistics views do.
FOR_ANYONE = {
    "describe(text)": "'covered'",
    "explain(text)": "'covered'",
    "export(text,text,text)": "'covered'",
    'fails("any")': "1",
    "fingerprint(record)": "(1, 2)",
    'image("any")': "1",
    "list_constraints()": "",
    "list_statistics()": "",
    "missing_indexes(text)": "'covered'",
    "options(text)": "'covered'",
    "repaired(bigint,bigint)": "1, 1",
    "session_statistics()": "",
    "simplify(text)": "'INSERT INTO entry VALUES (0, 1, 1)'",
}
ONLY_IN_TRIGGERS = {
    "after_row()": "",
    "attempt(internal)": "NULL",
    "before_row()": "",
    "before_truncate()": "",
    "counted(regclass)": "'covered'",
    "declaration()": "",
    "deferral()": "",
    "deleted(regclass,record)": f"'covered', {ROW}",
    "inserted(regclass,record)": f"'covered', {ROW}",
    "keep_totals()": "",
    "on_ddl()": "",
    "updated(regclass,record,record)": f"'covered', {ROW}, {ROW}",
    "written(regclass)": "'covered'",
}
VIEWS = {"constraints", "stat_constraints"}
TABLES = {"kept_totals", "renewals"}

STATE = """SELECT (SELECT array_agg(c::text) FROM icsimp.constraints c), (SELECT array_agg(e::text) FROM entry e),
                  (SELECT array_agg(t::text) FROM pg_trigger t), (SELECT array_agg(t::text) FROM icsimp.kept_totals t),
                  (SELECT array_agg(r::text) FROM icsimp.renewals r)"""


def call(signature, arguments):
    return f"SELECT icsimp.{signature.partition('(')[0]}({arguments})::text"


def outcome(session, sql):
    """The error or None, and all that the session was told."""
    session.connection.notices.clear()
    error = session.attempt(sql)
    cursor = None if error else session.run(sql)
    rows = list(cursor) if cursor and cursor.description else []
    return error, f"{error} {rows} {session.connection.notices}"


@pytest.fixture(params=GRANTS)
def grant(request, admin, keeper):
    """Gives the clerk that grant, and checks afterwards that the rule, its rows and its totals are as they were."""
    keeper.run(LEDGER)
    keeper.declare("covered", COVERED, summarize=True)
    keeper.run(f"INSERT INTO entry (account, amount) VALUES ({SECRET}, -1)")
    assert keeper.value("SELECT count(*) FROM icsimp.totals('covered')") == 1
    admin.run(GRANTS[request.param])
    before = admin.rows(STATE)
    yield request.param
    admin.run("REVOKE pg_read_all_data, pg_write_all_data FROM clerk")
    assert admin.rows(STATE) == before
    keeper.rejects(TOO_MUCH)


def test_each_object_has_a_line_here(admin):
    members = admin.rows("""SELECT pg_describe_object(classid, objid, 0) FROM pg_depend
                            WHERE refobjid = (SELECT oid FROM pg_extension WHERE extname = 'icsimp')
                              AND deptype = 'e'
                              AND classid NOT IN ('pg_event_trigger'::regclass, 'pg_type'::regclass)""")
    functions = FOR_THE_OWNER | FOR_READERS | FOR_ANYONE | ONLY_IN_TRIGGERS
    assert {name for name, in members} == ({f"function icsimp.{name}" for name in functions} |
                                           {f"view icsimp.{name}" for name in VIEWS} |
                                           {f"table icsimp.{name}" for name in TABLES})


def test_no_function_lends_the_installers_rights_or_depends_on_a_search_path(admin):
    assert admin.rows("""SELECT DISTINCT prosecdef, lanname::text FROM pg_proc JOIN pg_language l ON l.oid = prolang
                         WHERE pronamespace = 'icsimp'::regnamespace""") == [(False, "c")]


def test_owners_functions_are_refused(grant, clerk):
    for function in FOR_THE_OWNER.items():
        clerk.fails(call(*function), NOT_ALLOWED)


def test_readers_functions_need_the_right_to_read(grant, clerk):
    for function in FOR_READERS.items():
        error, told = outcome(clerk, call(*function))
        if grant in READERS:
            assert error is None, function
        else:
            assert error and error.pgcode == NOT_ALLOWED and SECRET not in told, (function, told)


def test_other_functions_and_views_show_no_value(grant, clerk):
    for sql in [call(*each) for each in FOR_ANYONE.items()] + [f"TABLE icsimp.{view}" for view in VIEWS]:
        error, told = outcome(clerk, sql)
        assert (error is None or error.pgcode == NOT_ALLOWED) and SECRET not in told, (sql, told)


def test_trigger_functions_cannot_be_called(grant, clerk):
    for function in ONLY_IN_TRIGGERS.items():
        error = clerk.attempt(call(*function))
        assert error and error.pgcode != "XX000", function


def test_tables_can_be_neither_read_nor_written(grant, clerk):
    for table in TABLES:
        error, told = outcome(clerk, f"TABLE icsimp.{table}")
        assert error.pgcode == NOT_ALLOWED if error else told == "None [] []"
        for write in ("DELETE FROM {}", "UPDATE {} SET rule = 0"):
            clerk.attempt(write.format(f"icsimp.{table}"))
        for write in ("TRUNCATE {}", "INSERT INTO {} (rule) VALUES (0)"):
            clerk.fails(write.format(f"icsimp.{table}"), NOT_ALLOWED)


def test_schema_takes_no_new_objects(grant, clerk):
    clerk.fails("CREATE FUNCTION icsimp.image(int) RETURNS int RETURN 1", NOT_ALLOWED)
