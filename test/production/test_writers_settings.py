"""A rule about changes sees each write's own settings. No other rule sees any of them."""

import pytest


@pytest.fixture
def documents(admin, timing):
    admin.run("""CREATE TABLE doc (id int PRIMARY KEY, body text); INSERT INTO doc VALUES (1, 'a'), (2, 'b');
                 CREATE FUNCTION stamp() RETURNS text LANGUAGE sql SET app.role = 'admin' AS
                     $$UPDATE doc SET body = 'stamped' WHERE id = 1 RETURNING body$$""")
    admin.declare("admins_only", "ON UPDATE OF doc REJECT WHEN current_setting('app.role') <> 'admin'", timing)


@pytest.mark.parametrize("writes", [
    "SET app.role = 'admin'; UPDATE doc SET body = 'x'; SET app.role = 'clerk'; UPDATE doc SET body = 'y'",
    "SET app.role = 'clerk'; UPDATE doc SET body = stamp() WHERE id = 2",
    "UPDATE doc SET body = set_config('app.role', CASE id WHEN 1 THEN 'admin' ELSE 'clerk' END, true)",
], ids=["earlier write", "called function", "earlier row"])
def test_each_row_has_the_settings_of_its_moment(admin, documents, session, writes):
    for writer in admin, session():
        writer.rejects(writes)


@pytest.mark.parametrize("summarize", [False, True])
@pytest.mark.parametrize("key, setting", [
    ("(at AT TIME ZONE 'EST')::date", "timezone_abbreviations = 'Australia'"),
    ("(at AT TIME ZONE zone)::date", "timezone_abbreviations = 'Australia'"),
    ("local_day(at)", "timezone_abbreviations = 'Australia'"),
    ("xmlelement(name span, span)::text", "IntervalStyle = iso_8601"),
    ("stem('booking')", "default_text_search_config = simple"),
])
def test_no_setting_changes_an_immutable_function(admin, session, summarize, key, setting):
    admin.run("""SET default_text_search_config = english;
                 CREATE TABLE booking (at timestamptz, zone text DEFAULT 'EST', span interval DEFAULT '1 day');
                 INSERT INTO booking SELECT '2030-01-01 12:00Z' FROM generate_series(1, 40);
                 CREATE FUNCTION local_day(timestamptz) RETURNS date LANGUAGE plpgsql IMMUTABLE AS
                     $$BEGIN RETURN $1 AT TIME ZONE 'EST'; END$$;
                 CREATE FUNCTION stem(text) RETURNS text LANGUAGE plpgsql IMMUTABLE AS
                     'BEGIN RETURN to_tsvector($1); END'""")
    declared = admin.value(f"SELECT DISTINCT ({key})::text FROM booking")
    admin.declare("limited", f"SELECT FROM booking WHERE ({key}) = $v${declared}$v$ HAVING count(*) > 41",
                  summarize=summarize)
    late = "INSERT INTO booking VALUES ('2030-01-02 03:00Z')"
    abroad = session()
    abroad.accepts(f"SET {setting}; {late}")
    for writer in abroad, admin:
        writer.rejects(late)
