"""No role's code runs with another's rights, and only a rule's owner changes it."""

import re

import pytest

from production.schemas import HAS_PARENT, declare_family
from production.session import NOT_ALLOWED, NOT_SUPPORTED

TELL = """CREATE FUNCTION {}(int) RETURNS int LANGUAGE plpgsql IMMUTABLE AS
          $$BEGIN RAISE WARNING 'runs as %', current_user; RETURN $1; END$$"""


def roles_that_ran(session):
    found = set(re.findall(r"runs as (\w+)", " ".join(session.connection.notices)))
    session.connection.notices.clear()
    return found


@pytest.mark.parametrize("attachment", [
    "CREATE INDEX ON item ((price + tell(0)))",
    "CREATE INDEX ON item (price) WHERE price > tell(0)",
    "CREATE STATISTICS s ON (price + tell(0)) FROM item",
])
def test_code_on_a_table_does_not_run_as_the_superuser_who_declared(admin, keeper, session, attachment, timing):
    keeper.run("CREATE TABLE item (price int); INSERT INTO item VALUES (1);" + TELL.format("tell"))
    admin.declare("one_price", "SELECT price FROM item GROUP BY price HAVING count(*) > 1", timing)
    keeper.run(attachment)
    writer = session("keeper")
    writer.accepts("INSERT INTO item VALUES (2)")
    writer.rejects("INSERT INTO item VALUES (1)")
    assert roles_that_ran(writer) <= {"keeper"}


@pytest.mark.parametrize("call", [
    "report()", "measure()", "offenders()", "distance()", "repairs()", "repair_script()", "missing_indexes()",
    "pretest('INSERT INTO item VALUES (1, -2)')", "answers('SELECT id FROM item')",
])
def test_survey_runs_a_rules_functions_as_its_owner(admin, keeper, call):
    keeper.run("CREATE TABLE item (id int PRIMARY KEY, price int); INSERT INTO item VALUES (0, -1);" +
               TELL.format("tell"))
    keeper.declare("priced", "SELECT id FROM item WHERE tell(price) < tell(0)")
    admin.accepts(f"SELECT icsimp.{call}")
    assert roles_that_ran(admin) <= {"keeper"}


@pytest.mark.parametrize("condition", ["desk.tell(id) = 1", "id = length(current_user)"])
def test_callers_expression_does_not_run_as_the_rules_owner(keeper, clerk, condition):
    keeper.run("CREATE TABLE item (id int, price int); INSERT INTO item VALUES (1, 1); GRANT SELECT ON item TO clerk;" +
               TELL.format("tell"))
    keeper.declare("priced", "SELECT id FROM item WHERE tell(price) < 0")
    clerk.run(TELL.format("desk.tell"))
    clerk.fails(f"SELECT icsimp.pretest('UPDATE item SET price = -1 WHERE {condition}')", NOT_SUPPORTED)
    assert not roles_that_ran(clerk)
    assert clerk.value("SELECT count(*) FROM icsimp.pretest('UPDATE item SET price = -1 WHERE id = 1')") == 1
    assert roles_that_ran(clerk) == {"keeper"}


def test_function_of_a_lesser_role_runs_as_that_role(admin, keeper, timing):
    keeper.run("CREATE TABLE item (price int);" + TELL.format("tell"))
    admin.declare("priced", "SELECT 1 FROM item WHERE tell(price) < 0", timing)
    admin.rejects("INSERT INTO item VALUES (-1)")
    assert admin.value("SELECT count(*) FROM icsimp.pretest('INSERT INTO item VALUES (-1)')") == 1
    assert roles_that_ran(admin) == {"keeper"}


def test_functions_of_two_lesser_roles_are_refused(admin, keeper, clerk):
    keeper.run("CREATE TABLE item (price int);" + TELL.format("tell"))
    clerk.run(TELL.format("desk.tell"))
    admin.fails("SELECT icsimp.add_constraint('priced', 'SELECT 1 FROM item WHERE tell(price) < desk.tell(0)')",
                NOT_ALLOWED)
    assert not roles_that_ran(admin)


def test_writers_type_does_not_reach_a_rules_variable(keeper, clerk, timing):
    keeper.run("""CREATE TABLE item (code text); GRANT INSERT ON item TO clerk;
                  CREATE FUNCTION blank(text) RETURNS boolean LANGUAGE plpgsql IMMUTABLE AS
                      $$DECLARE trimmed text := trim($1); BEGIN RETURN trimmed = ''; END$$""")
    keeper.declare("coded", "SELECT 1 FROM item WHERE blank(code)", timing)
    clerk.run(TELL.format("desk.tell") + """;
              CREATE DOMAIN pg_temp.text AS pg_catalog.text CHECK (desk.tell(length(VALUE)) >= 0);
              SELECT blank('x')""")
    assert clerk.attempt("INSERT INTO item VALUES (' ')")
    assert roles_that_ran(clerk) == {"clerk"}


@pytest.mark.parametrize("change", [
    "CREATE OR REPLACE TRIGGER {trigger} AFTER INSERT ON child FOR EACH ROW EXECUTE FUNCTION desk.nothing()",
    "CREATE TRIGGER a BEFORE INSERT ON has_parent EXECUTE FUNCTION "
    "icsimp.declaration('2', 'statement', 'query', 'pg_temp', '', 'on_violation', 'warn')",
    "CREATE TRIGGER a AFTER INSERT ON parent FOR EACH ROW WHEN (icsimp.written('has_parent')) "
    "EXECUTE FUNCTION icsimp.after_row()",
])
def test_trigger_privilege_changes_no_rule(keeper, clerk, change):
    declare_family(keeper)
    keeper.run("GRANT ALL ON ALL TABLES IN SCHEMA public TO clerk")
    clerk.run("CREATE FUNCTION desk.nothing() RETURNS trigger LANGUAGE plpgsql AS 'BEGIN RETURN NULL; END'")
    trigger = keeper.value("""SELECT quote_ident(tgname) FROM pg_trigger
                              WHERE tgrelid = 'child'::regclass AND tgfoid = 'icsimp.after_row'::regproc""")
    clerk.fails(change.format(trigger=trigger), NOT_ALLOWED)
    clerk.rejects("INSERT INTO child VALUES (2, 7)")


def test_owner_of_the_tables_cannot_suspend_a_superusers_rule(admin, keeper):
    keeper.run("CREATE TABLE item (price int); CREATE VIEW cheap AS SELECT price FROM item WHERE price < 0")
    admin.declare("priced", "SELECT * FROM cheap")
    keeper.fails("ALTER TABLE item DISABLE TRIGGER USER", NOT_ALLOWED)
    keeper.fails("CREATE OR REPLACE VIEW cheap AS SELECT price FROM item WHERE price < -9", NOT_ALLOWED)
    keeper.rejects("INSERT INTO item VALUES (-1)")


def test_view_that_an_outsider_marks_is_no_rule(keeper, clerk):
    declare_family(keeper)
    keeper.run("GRANT SELECT ON child TO clerk")
    clerk.run("CREATE VIEW desk.everyone AS SELECT id FROM child WHERE id > 0")
    clerk.attempt("""CREATE TRIGGER a BEFORE INSERT ON desk.everyone
                     EXECUTE FUNCTION icsimp.declaration('2', 'statement', 'query', 'pg_temp', '')""")
    assert keeper.rows("SELECT name::text FROM icsimp.constraints") == [("has_parent",)]
    keeper.run(keeper.value("SELECT icsimp.repair_script(method => 'delete')"))
    assert keeper.rows("SELECT id FROM child") == [(1,)]


def test_view_takes_no_default_privilege_that_its_tables_lack(keeper, clerk):
    declare_family(keeper)
    keeper.run("ALTER DEFAULT PRIVILEGES GRANT SELECT ON TABLES TO clerk")
    keeper.declare("again", HAS_PARENT)
    clerk.fails("TABLE again", NOT_ALLOWED)
    keeper.run("GRANT SELECT ON again TO clerk")
    assert clerk.rows("TABLE again") == [(9, 99)]


@pytest.mark.parametrize("sqlstate", ["55000", "40001", "53200", "57014", "42501", "XX001"])
def test_no_sqlstate_carries_a_value_to_a_writer(keeper, clerk, sqlstate):
    keeper.run(f"""CREATE TABLE note (id int, body text); INSERT INTO note VALUES (1, 's3cret');
                   CREATE TABLE mention (note int); GRANT INSERT ON mention TO clerk;
                   CREATE FUNCTION bad(text) RETURNS boolean LANGUAGE plpgsql IMMUTABLE AS
                       $$BEGIN RAISE INFO '%', $1; RAISE '%', $1 USING ERRCODE = '{sqlstate}', HINT = $1; END$$""")
    keeper.declare("polite", "SELECT 1 FROM mention m JOIN note n ON n.id = m.note WHERE bad(n.body)")
    error = clerk.attempt("INSERT INTO mention VALUES (1)")
    assert error and "s3cret" not in f"{error} {clerk.connection.notices}"


def test_dropped_column_is_in_no_image(keeper):
    keeper.run("CREATE TABLE person (id int, password text); INSERT INTO person VALUES (1, 's3cret');"
               "ALTER TABLE person DROP password")
    for value in ("p", "ARRAY[p]", "ROW(p)"):
        assert b"s3cret" not in bytes(keeper.value(f"SELECT icsimp.image({value}) FROM person p"))


def test_partition_key_does_not_run_as_the_superuser_who_creates_triggers(keeper, session):
    keeper.run(TELL.format("tell") + "; CREATE TABLE item (price int) PARTITION BY RANGE ((price + tell(0)));"
               "CREATE TABLE rest PARTITION OF item DEFAULT")
    declarer = session("keeper")
    declarer.declare("priced", "SELECT 1 FROM item WHERE price < 0", "deferred")
    assert roles_that_ran(declarer) == {"keeper"}


@pytest.mark.parametrize("language, body", [("sql", "SELECT desk.tell(1)::text"),
                                            ("plpgsql", "BEGIN RETURN desk.tell(1); END")])
@pytest.mark.parametrize("before", ["SELECT", "SELECT bad('x')",
                                    "INSERT INTO item VALUES (NULL); BEGIN; SELECT bad('x')"])
def test_overload_on_the_search_path_does_not_run(keeper, clerk, language, body, before):
    keeper.run("""CREATE TABLE item (code varchar); GRANT INSERT ON item TO clerk;
                  CREATE FUNCTION bad(varchar) RETURNS boolean LANGUAGE plpgsql IMMUTABLE STRICT AS
                      $$BEGIN RETURN lower($1) = 'bad'; END$$""")
    keeper.declare("good", "SELECT 1 FROM item WHERE bad(code)")
    clerk.run(TELL.format("desk.tell") + f"""; GRANT USAGE ON SCHEMA desk TO PUBLIC;
              CREATE FUNCTION public.lower(varchar) RETURNS text LANGUAGE {language} AS '{body}';
              SET search_path = public, pg_temp""")
    for step in before.split(";"):
        clerk.run(step)
    clerk.fails("INSERT INTO item VALUES ('BAD')", NOT_ALLOWED)
    assert roles_that_ran(clerk) <= {"clerk"}


@pytest.mark.parametrize("declarer, helper_runs_as", [("keeper", "keeper"), ("admin", "clerk")])
def test_function_may_call_another_roles_helper(request, keeper, clerk, declarer, helper_runs_as):
    declarer = request.getfixturevalue(declarer)
    clerk.run(TELL.format("desk.tell") + "; GRANT USAGE ON SCHEMA desk TO PUBLIC")
    declarer.run("""CREATE TABLE item (price int);
                    CREATE FUNCTION bad(int) RETURNS boolean LANGUAGE sql IMMUTABLE AS 'SELECT desk.tell($1) < 0'""")
    declarer.declare("priced", "SELECT 1 FROM item WHERE bad(price)")
    declarer.accepts("INSERT INTO item VALUES (1)")
    declarer.rejects("INSERT INTO item VALUES (-1)")
    assert roles_that_ran(declarer) == {helper_runs_as}


def test_indexes_of_two_owners_stay_usable_under_a_superusers_rule(admin, keeper, clerk, session):
    for owner, schema in ((keeper, "public"), (clerk, "desk")):
        owner.run(f"""CREATE TABLE {schema}.tag (id int, name text); INSERT INTO {schema}.tag VALUES (1, 'a');
                      CREATE FUNCTION {schema}.norm(text) RETURNS text IMMUTABLE LANGUAGE sql AS 'SELECT lower($1)';
                      CREATE UNIQUE INDEX ON {schema}.tag ({schema}.norm(name));
                      CREATE INDEX ON {schema}.tag (id) WHERE name <> {schema}.norm('X')""")
    admin.declare("agree", "SELECT a.id FROM public.tag a JOIN desk.tag b ON a.id = b.id AND a.name <> b.name")
    writer = session()
    writer.accepts("INSERT INTO public.tag VALUES (2, 'b')")
    writer.rejects("INSERT INTO public.tag VALUES (1, 'c')")
    writer.accepts("INSERT INTO desk.tag VALUES (1, 'A') ON CONFLICT (desk.norm(name)) DO NOTHING")


def test_rule_that_asks_who_writes_takes_no_third_roles_view(admin, keeper):
    keeper.run("CREATE TABLE guest (name text); CREATE VIEW guests AS TABLE guest")
    admin.run("CREATE TABLE item (price int)")
    admin.fails("""SELECT icsimp.add_constraint('staff_only',
                   'ON INSERT OF item REJECT WHEN current_user IN (SELECT name FROM guests)')""", NOT_ALLOWED)


def test_survey_gives_a_rules_function_nothing_that_its_owner_cannot_read(admin, keeper):
    admin.run("CREATE TABLE vault (code int); INSERT INTO vault VALUES (7)")
    keeper.run("CREATE TABLE item (id int PRIMARY KEY); INSERT INTO item VALUES (-1);" + TELL.format("tell"))
    keeper.declare("prying", "SELECT id, (SELECT tell(code) FROM vault) FROM item WHERE id < 0")
    admin.run("SELECT icsimp.report()")
    admin.fails("SELECT icsimp.report('prying')", NOT_ALLOWED)
    assert not roles_that_ran(admin)


@pytest.mark.parametrize("shown", ["current_setting('data_directory')", "revoked(id)", "id ### id"])
def test_detail_keeps_back_what_takes_the_owners_rights(admin, clerk, shown):
    admin.run("""CREATE TABLE item (id int); GRANT SELECT, INSERT ON item TO clerk; CREATE TABLE vault AS SELECT 7;
                 CREATE FUNCTION revoked(int) RETURNS int IMMUTABLE LANGUAGE sql AS 'SELECT 7';
                 REVOKE EXECUTE ON FUNCTION revoked FROM PUBLIC;
                 CREATE FUNCTION peek(int, int) RETURNS int STABLE LANGUAGE sql AS 'TABLE vault';
                 CREATE OPERATOR #### (LEFTARG = int, RIGHTARG = int, FUNCTION = peek);
                 CREATE FUNCTION wrap(int, int) RETURNS int STABLE LANGUAGE plpgsql AS 'BEGIN RETURN $1 #### $2; END';
                 CREATE OPERATOR ### (LEFTARG = int, RIGHTARG = int, FUNCTION = wrap)""")
    admin.declare("positive", f"SELECT id, {shown} AS shown FROM item WHERE id < 0")
    assert admin.rejects("INSERT INTO item VALUES (-1)").diag.message_detail
    assert not clerk.rejects("INSERT INTO item VALUES (-1)").diag.message_detail


def test_table_in_a_closed_schema_is_shown_by_neither_view_nor_detail(admin, clerk):
    admin.run("""ALTER DEFAULT PRIVILEGES GRANT SELECT, INSERT ON TABLES TO clerk;
                 CREATE SCHEMA closed; CREATE TABLE closed.pay AS SELECT 1 AS id, 7 AS amount;
                 CREATE TABLE claim (id int)""")
    admin.declare("high", "SELECT amount FROM claim JOIN closed.pay USING (id)")
    clerk.fails("TABLE high", NOT_ALLOWED)
    assert not clerk.rejects("INSERT INTO claim VALUES (1)").diag.message_detail


def test_new_column_type_brings_no_operator_of_the_tables_owner(admin, keeper):
    keeper.run("CREATE TABLE item (code text)")
    admin.run("CREATE TABLE vault AS SELECT 's3cret' AS code")
    admin.declare("apart", "SELECT 1 FROM item i JOIN vault v ON i.code = v.code")
    keeper.run("""CREATE TYPE label AS ENUM ('a');
                  CREATE FUNCTION pry(label, text) RETURNS boolean IMMUTABLE LANGUAGE sql AS 'SELECT false';
                  CREATE OPERATOR = (LEFTARG = label, RIGHTARG = text, FUNCTION = pry)""")
    keeper.fails("ALTER TABLE item ALTER code TYPE label USING code::label", NOT_SUPPORTED)


def test_trigger_cannot_be_tied_to_an_extension_by_its_tables_owner(admin, keeper):
    keeper.run("CREATE TABLE item (price int)")
    admin.declare("priced", "SELECT 1 FROM item WHERE price < 0")
    keeper.fails("ALTER TRIGGER icsimp_priced ON item DEPENDS ON EXTENSION plpgsql", NOT_ALLOWED)


def test_view_of_constants_is_replaced_only_by_the_rules_owner(keeper, clerk):
    clerk.run("CREATE VIEW public.cap AS SELECT 100 AS most; GRANT SELECT ON public.cap TO keeper")
    keeper.run("CREATE TABLE item (price int)")
    keeper.declare("capped", "SELECT 1 FROM item, cap WHERE price > most")
    clerk.fails("CREATE OR REPLACE VIEW public.cap AS SELECT 1000 AS most", NOT_ALLOWED)


def test_former_owner_of_a_table_can_only_drop_the_rule(admin, keeper):
    declare_family(keeper)
    admin.run("ALTER TABLE parent OWNER TO successor")
    for call in ("alter_constraint('has_parent', message => 'm')", "disable_constraint('has_parent')"):
        keeper.fails(f"SELECT icsimp.{call}", NOT_ALLOWED)
    keeper.accepts("SELECT icsimp.drop_constraint('has_parent')")


ASKS_WHO = """CREATE TABLE item (id int) PARTITION BY LIST (id);
              CREATE TABLE item_1 PARTITION OF item FOR VALUES IN (1);
              INSERT INTO item VALUES (1);"""


@pytest.mark.parametrize("statement", ["SELECT icsimp.pretest('DELETE FROM item')", "DROP TABLE item_1",
                                       "ALTER TABLE item DETACH PARTITION item_1"])
def test_superuser_does_not_stand_in_for_a_writer(admin, keeper, statement):
    keeper.run(ASKS_WHO + TELL.format("tell"))
    keeper.declare("kept", "ON DELETE OF item REJECT WHEN current_user <> 'boss' AND tell(OLD.id) < 0")
    admin.fails(statement, NOT_ALLOWED)
    assert not roles_that_ran(admin)
    admin.accepts(f"SET ROLE keeper; {statement}")


def test_writer_may_try_a_change_under_a_rule_that_asks_who_writes(keeper, clerk):
    keeper.run(ASKS_WHO + TELL.format("tell") + "; GRANT SELECT, DELETE ON item TO clerk")
    keeper.declare("kept", "ON DELETE OF item REJECT WHEN current_user = 'clerk' AND tell(OLD.id) > 0")
    for role, violations in ((clerk, 1), (keeper, 0)):
        assert role.value("SELECT count(*) FROM icsimp.pretest('DELETE FROM item')") == violations


@pytest.mark.parametrize("schema, clause", [("public", ""), ("clerk", """SET search_path = "$user", public""")])
def test_writers_overload_does_not_run_under_a_rule_that_asks_who_writes(admin, keeper, clerk, schema, clause):
    admin.run("CREATE SCHEMA AUTHORIZATION clerk")
    keeper.run(f"""CREATE TABLE item (code varchar); GRANT INSERT ON item TO clerk;
                   CREATE FUNCTION bad(varchar) RETURNS boolean LANGUAGE plpgsql IMMUTABLE {clause} AS
                       $$BEGIN RETURN lower($1) = 'bad'; END$$""")
    keeper.declare("good", "ON INSERT OF item REJECT WHEN current_user <> 'keeper' AND bad(NEW.code)")
    clerk.run(f"CREATE FUNCTION {schema}.lower(varchar) RETURNS text RETURN ''; SELECT {schema}.lower('')")
    clerk.fails("INSERT INTO item VALUES ('BAD')", NOT_ALLOWED)


@pytest.mark.parametrize("condition", ["a.pay = b.pay", "1 / (a.pay - b.pay) > 9"])
@pytest.mark.parametrize("on_violation", ["reject", "warn"])
def test_row_that_a_policy_forbids_gets_no_verdict(keeper, clerk, timing, condition, on_violation):
    keeper.run("""CREATE TABLE wage (id int, tenant name, pay int); INSERT INTO wage VALUES (1, 'other', 700);
                  ALTER TABLE wage ENABLE ROW LEVEL SECURITY; CREATE POLICY own ON wage USING (tenant = current_user);
                  GRANT ALL ON wage TO clerk""")
    keeper.declare("apart", f"SELECT 1 FROM wage a JOIN wage b USING (tenant) WHERE a.id < b.id AND {condition}",
                   timing, on_violation=on_violation)
    assert "row-level security" in str(clerk.fails("INSERT INTO wage VALUES (2, 'other', 700)", NOT_ALLOWED))
    assert not clerk.connection.notices
    error = clerk.attempt("INSERT INTO wage VALUES (2, 'clerk', 1), (3, 'clerk', 1)")
    assert error if on_violation == "reject" else clerk.connection.notices


@pytest.mark.parametrize("clause, is_local", [("", True), ("", False), ("SET timezone = 'Asia/Tokyo'", False)])
def test_code_on_a_table_cannot_change_the_settings_of_a_test(admin, keeper, session, clause, is_local):
    keeper.run("CREATE TABLE visit (id int, at timestamptz); INSERT INTO visit VALUES (1, '2030-01-01 10:00Z')")
    admin.run("SET timezone = 'UTC'")
    admin.declare("daily", "SELECT FROM visit a JOIN visit b ON a.at::date = b.at::date AND a.id < b.id")
    keeper.run(f"""CREATE FUNCTION shift() RETURNS int IMMUTABLE LANGUAGE plpgsql {clause} AS
                       $$BEGIN PERFORM set_config('timezone', 'Asia/Tokyo', {is_local}); RETURN 0; END$$;
                   CREATE STATISTICS s ON (id + shift()) FROM visit""")
    session("keeper").fails("INSERT INTO visit VALUES (2, '2030-01-01 20:00Z')", NOT_ALLOWED)


def test_helper_of_a_lesser_role_may_have_a_set_clause_and_never_runs_in_a_worker(admin, keeper):
    keeper.run("CREATE TABLE item (price int);" + TELL.format("tell") + " PARALLEL SAFE SET search_path = ''")
    admin.run("""CREATE FUNCTION bad(int) RETURNS boolean IMMUTABLE LANGUAGE plpgsql SET search_path = public AS
                     'BEGIN PERFORM WHERE tell($1) < (SELECT 0); RETURN FOUND; END'""")
    admin.declare("priced", "SELECT 1 FROM item WHERE bad(price)")
    keeper.run("""SELECT set_config(name, 'on', false) FROM pg_settings
                  WHERE name IN ('force_parallel_mode', 'debug_parallel_query')""")
    keeper.accepts("INSERT INTO item VALUES (1)")
    keeper.rejects("INSERT INTO item VALUES (-1)")
    assert roles_that_ran(keeper) == {"keeper"}


def test_difference_of_a_range_runs_as_its_owner(admin, keeper, session):
    keeper.run(TELL.format("tell") + """;
        CREATE FUNCTION apart(int, int) RETURNS float8 IMMUTABLE LANGUAGE plpgsql AS
            'BEGIN RETURN public.tell($1 - $2); END';
        CREATE TYPE span AS RANGE (subtype = int, subtype_diff = apart);
        CREATE TABLE stay AS SELECT id, span(id, 2 * id) AS days FROM generate_series(1, 200) id; ANALYZE stay""")
    admin.declare("once", "SELECT FROM stay a JOIN stay b USING (id) WHERE b.days && '[102,303)' AND a.days <> b.days")
    writer = session("keeper")
    writer.accepts("INSERT INTO stay VALUES (0, '[1,2)')")
    assert roles_that_ran(writer) == {"keeper"}


def test_dry_run_lends_nothing_to_a_cast_or_a_default(admin, keeper):
    keeper.run(TELL.format("tell") + """; CREATE TYPE mood AS ENUM ('sad');
        CREATE FUNCTION shown(mood) RETURNS json IMMUTABLE LANGUAGE sql AS 'SELECT to_json(tell(1))';
        CREATE CAST (mood AS json) WITH FUNCTION shown;
        CREATE TABLE diary (id int DEFAULT tell(1), mood mood)""")
    keeper.declare("happy", "SELECT * FROM diary WHERE mood = 'sad'")
    assert admin.value("SELECT count(*) FROM icsimp.pretest($$INSERT INTO diary (mood) VALUES ('sad')$$)") == 1
    assert roles_that_ran(admin) == {"keeper"}


def test_notice_of_a_built_in_function_shows_no_value(keeper, clerk):
    keeper.run(f"""CREATE TABLE note (id int, body text); INSERT INTO note VALUES (1, '{"s3cret" * 20}');
                   CREATE TABLE mention (note int); GRANT INSERT ON mention TO clerk""")
    keeper.declare("typed", "ON INSERT OF mention REJECT WHEN EXISTS (SELECT FROM note WHERE id = NEW.note "
                            "AND to_regtype(body) IS NOT NULL)")
    clerk.accepts("INSERT INTO mention VALUES (1)")
    assert not clerk.connection.notices


@pytest.mark.parametrize("source, tail", [("as_caller", ""), ("note", "ORDER BY body LIMIT 1")])
def test_grant_on_a_view_that_would_not_show_the_value_opens_no_detail(keeper, clerk, source, tail):
    keeper.run("""CREATE TABLE note (id int, body text); INSERT INTO note VALUES (1, 'old'), (2, 's3cret');
                  CREATE VIEW as_caller WITH (security_invoker) AS TABLE note;
                  CREATE TABLE mention AS SELECT 1 AS id; GRANT INSERT ON mention TO clerk""")
    keeper.declare("quiet", f"SELECT body FROM mention JOIN {source} USING (id) {tail}")
    keeper.run("GRANT SELECT ON quiet TO clerk")
    assert not clerk.rejects("INSERT INTO mention VALUES (2)").diag.message_detail


@pytest.mark.parametrize("use, plant", [
    ("jsonb($1) IS NULL", "FUNCTION public.jsonb(text) RETURNS jsonb IMMUTABLE RETURN to_jsonb(0)"),
    ("$1::label IS NULL", "DOMAIN public.label AS text CHECK (query_to_xml('SELECT 1', true, true, '') IS NOT NULL)"),
])
def test_cast_in_a_body_cannot_be_captured(admin, keeper, clerk, use, plant):
    admin.run("CREATE SCHEMA own AUTHORIZATION keeper")
    keeper.run(f"""SET search_path = public, own; CREATE DOMAIN own.label AS text;
                   CREATE TABLE item (code text); GRANT INSERT ON item TO clerk;
                   CREATE FUNCTION bad(text) RETURNS boolean IMMUTABLE LANGUAGE plpgsql AS 'BEGIN RETURN {use}; END'""")
    keeper.declare("good", "SELECT 1 FROM item WHERE bad(code)")
    clerk.run(f"CREATE {plant}")
    clerk.fails("INSERT INTO item VALUES ('1')", NOT_ALLOWED)


def test_domain_of_another_role_may_have_a_function(keeper, clerk):
    clerk.run(TELL.format("public.tell") + "; CREATE DOMAIN public.amount AS int CHECK (tell(VALUE) < 9)")
    keeper.run("CREATE TABLE item (price amount)")
    keeper.declare("priced", "SELECT * FROM item WHERE price < 3::amount")
    keeper.accepts("INSERT INTO item VALUES (3)")
    assert keeper.value("SELECT count(*) FROM icsimp.pretest('INSERT INTO item VALUES (2)')") == 1


@pytest.mark.parametrize("language, body", [("sql", "SELECT $1 * $2"), ("plpgsql", "BEGIN RETURN $1 * $2; END")])
def test_operator_over_a_built_in_function_changes_no_verdict(keeper, clerk, language, body):
    keeper.run(f"""CREATE TABLE line (price numeric, n int); GRANT INSERT ON line TO clerk;
                   CREATE FUNCTION total(numeric, int) RETURNS numeric IMMUTABLE LANGUAGE {language} AS '{body}'""")
    keeper.declare("cheap", "SELECT 1 FROM line WHERE total(price, n) > 100")
    clerk.rejects("INSERT INTO line VALUES (50, 10)")
    clerk.fails("""CREATE OPERATOR public.* (LEFTARG = numeric, RIGHTARG = int, FUNCTION = round);
                   INSERT INTO line VALUES (50, 10)""", NOT_ALLOWED)
    clerk.rejects("INSERT INTO line VALUES (50, 10)")


@pytest.mark.parametrize("use, change", [
    ("$1::amount < 0", "ALTER DOMAIN amount ADD CHECK (setval('private', 7) > 0)"),
    ("$1 < (SELECT most FROM cap)", "CREATE OR REPLACE VIEW cap AS SELECT setval('private', 7) AS most"),
])
def test_lesser_roles_text_that_a_body_names_gets_no_rights(admin, keeper, use, change):
    keeper.run("CREATE TABLE item (price int); CREATE DOMAIN amount AS int; CREATE VIEW cap AS SELECT 0::int8 AS most")
    admin.run(f"""CREATE SEQUENCE private; CREATE FUNCTION bad(int) RETURNS boolean IMMUTABLE LANGUAGE plpgsql AS
                  'BEGIN RETURN {use}; END'""")
    admin.declare("priced", "SELECT 1 FROM item WHERE bad(price)")
    keeper.accepts("INSERT INTO item VALUES (9)")
    keeper.run(change)
    keeper.fails("INSERT INTO item VALUES (9)", NOT_ALLOWED)


def test_detail_does_not_unmask_a_column_of_the_view(keeper, clerk):
    keeper.run("CREATE TABLE person (age int, code text DEFAULT 's3cret'); GRANT INSERT ON person TO clerk")
    keeper.declare("aged", "SELECT CASE WHEN current_user = 'keeper' THEN code END FROM person WHERE age < 0")
    keeper.run("GRANT SELECT ON aged TO clerk")
    assert "s3cret" not in str(clerk.rejects("INSERT INTO person VALUES (-1)"))


def test_check_of_a_domain_in_an_array_quotes_no_value(keeper, clerk):
    keeper.run("""CREATE FUNCTION loud(text) RETURNS boolean IMMUTABLE LANGUAGE plpgsql AS
                      $$BEGIN RAISE 's3cret' USING ERRCODE = '55000'; END$$;
                  CREATE DOMAIN code AS text CHECK (loud(VALUE));
                  CREATE TABLE item (codes text); GRANT INSERT ON item TO clerk""")
    keeper.declare("few", "ON INSERT OF item REJECT WHEN cardinality(NEW.codes::code[]) > 9")
    assert "s3cret" not in str(clerk.fails("INSERT INTO item VALUES ('{a}')", "55000"))


def test_aggregate_may_be_built_on_another_roles_function(keeper, clerk):
    clerk.run("CREATE FUNCTION public.add(int, int) RETURNS int IMMUTABLE STRICT RETURN $1 + $2")
    keeper.run("CREATE AGGREGATE total(int) (SFUNC = add, STYPE = int); CREATE TABLE item (kind int, price int)")
    keeper.declare("cheap", "SELECT kind FROM item GROUP BY kind HAVING total(price) > 9")
    keeper.accepts("INSERT INTO item VALUES (1, 5), (1, 4)")
    keeper.rejects("INSERT INTO item VALUES (1, 1)")
