"""The report is one page that shows each finding, and users' text as text."""

from html.parser import HTMLParser

from support.cluster import ROOT

ATTACK = "<img src=x onerror='alert(1)'>&amp;"


class Page(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.tags, self.attributes, self.texts = set(), set(), []
        self.feed(html)

    def handle_starttag(self, tag, attrs):
        self.tags.add(tag)
        self.attributes |= {name for name, _ in attrs}

    def handle_data(self, data):
        self.texts.append(data)


def test_the_page_has_each_part_and_needs_no_other_file(admin):
    admin.run(f"""CREATE TABLE "<b>" (id int PRIMARY KEY, k int, "<u>" text);
                  INSERT INTO "<b>" VALUES (1, 1, $${ATTACK}$$), (2, 1, $${ATTACK}$$), (3, 1, '</td>')""")
    admin.declare('"<script>"', 'SELECT x.id, y."<u>" FROM "<b>" x JOIN "<b>" y ON x.k = y.k AND x."<u>" <> y."<u>"')
    page = Page(admin.value("SELECT icsimp.report()"))
    assert {"svg", "rect", "table"} <= page.tags and not {"img", "script", "u", "link"} & page.tags
    assert not {"src", "href", "onerror"} & page.attributes
    assert {"<script>", ATTACK, "</td>", "3 of 3", f"2 of 3 rows with this k say {ATTACK}"} <= set(page.texts)
    assert any(text.startswith("CREATE INDEX") for text in page.texts)


def test_a_rule_that_raises_an_error_does_not_hide_the_others(admin):
    admin.run("CREATE TABLE t AS SELECT 0 AS n")
    admin.declare("failing", "SELECT n FROM t WHERE 1 / n > 1")
    admin.declare("positive", "SELECT n FROM t WHERE n <= 0")
    texts = Page(admin.value("SELECT icsimp.report()")).texts
    assert {"failing could not be evaluated: division by zero", "positive"} <= set(texts)


def test_with_no_rule_there_is_nothing_to_repair(admin):
    assert "0 of 0" in Page(admin.value("SELECT icsimp.report()")).texts
    assert admin.rows("SELECT * FROM icsimp.distance()") == [(0, 0)]
    admin.accepts(admin.value("SELECT icsimp.repair_script()"))


def test_the_example_has_a_repair_for_each_of_its_errors(new_database):
    db = new_database(extension=False)
    html = db.cluster.run("psql", "-XqAt", db.dsn, input=(ROOT / "examples/report.sql").read_text()).stdout
    assert any(text.startswith("Cells to change: 6.") for text in Page(html).texts)
