"""A reader that lost a statement or an expected error would let wrong examples through."""

import pytest

from sql_blocks import Statement, statements


def test_only_sql_blocks_are_read():
    page = "SELECT 0;\n```sh\nmake;\n```\n```sql\nSELECT 1; SELECT 2;\n```\ntext\n```sql\nSELECT 3\n```\n"
    assert statements(page) == [Statement(6, "SELECT 1;"), Statement(6, "SELECT 2;"), Statement(10, "SELECT 3")]


@pytest.mark.parametrize("hidden", ["';'", "'it''s;'", r"E'\';'", '";"', "$$;$$", "$a$ $$; $a$", "/*;*/", "-- it's;\n"])
def test_a_quoted_semicolon_ends_nothing(hidden):
    found = statements(f"```sql\nSELECT {hidden};\nSELECT 2;\n```")
    assert [statement.sql for statement in found] == [f"SELECT {hidden};", "SELECT 2;"]


def test_an_error_belongs_to_the_statement_before_it():
    assert statements("```sql\nA; -- why\n-- ERROR:  no\n-- DETAIL:  Because.\nB;\nC;\n-- ERROR\n```") == [
        Statement(2, "A;", "no", "Because."), Statement(5, "B;"), Statement(6, "C;", "")]


def test_a_stray_error_is_refused():
    with pytest.raises(ValueError, match="line 3"):
        statements("```sql\nSELECT 1\n-- ERROR: no\n```")
