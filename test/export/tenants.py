"""Tables of several tenants, rules that hold within each, and random writes."""

import random

TABLES = """
    CREATE TABLE plan (id int PRIMARY KEY, seats int, note text);
    CREATE TABLE tenant (id int PRIMARY KEY, plan int);
    CREATE TABLE team (tenant_id int, id int, parent int, budget int, PRIMARY KEY (tenant_id, id));
    CREATE TABLE member (tenant_id int, id int, team int, pay int, tag text, PRIMARY KEY (tenant_id, id));
    CREATE TABLE visit (tenant_id int, day int, member int, PRIMARY KEY (tenant_id, day)) PARTITION BY RANGE (day);
    CREATE TABLE early_visit PARTITION OF visit FOR VALUES FROM (0) TO (3);
    CREATE TABLE late_visit PARTITION OF visit FOR VALUES FROM (3) TO (9);"""
COLUMNS = "tenant_id, tenant.id"
ORPHANS = """SELECT m.tenant_id, m.id FROM member m
             WHERE NOT EXISTS (SELECT FROM team t WHERE t.tenant_id = m.tenant_id AND t.id = m.team)"""
CROWDED = "SELECT tenant_id, team FROM member GROUP BY tenant_id, team HAVING count(*) > 2"
SAME_TENANT = "t.tenant_id = m.tenant_id"
RULES = {
    "reference": ORPHANS,
    "quota": CROWDED.replace("> 2", "> 1"),
    "pair": """SELECT FROM member a JOIN member b USING (tenant_id, tag) WHERE a.id < b.id""",
    "left join": f"SELECT m.id FROM member m LEFT JOIN team t ON {SAME_TENANT} AND t.id = m.team WHERE t.id IS NULL",
    "full join": f"""SELECT FROM member m FULL JOIN team t ON {SAME_TENANT} AND t.id = m.team
                     WHERE t.id IS NULL OR m.id IS NULL""",
    "full join and group": """SELECT tenant_id FROM member FULL JOIN team USING (tenant_id, id)
                              GROUP BY tenant_id HAVING count(*) > 3""",
    "sum": f"""SELECT t.id FROM team t
               WHERE budget < (SELECT sum(pay) FROM member m WHERE {SAME_TENANT} AND team = t.id)""",
    "joined sum": """SELECT t.id FROM team t JOIN (SELECT tenant_id, team AS id, sum(pay) FROM member GROUP BY 1, 2) s
                     USING (tenant_id, id) WHERE s.sum > t.budget""",
    "seats": """SELECT c.id FROM tenant c JOIN plan p ON p.id = c.plan
                WHERE p.seats < (SELECT count(*) FROM member WHERE tenant_id = c.id)""",
    "not in": "SELECT FROM member WHERE (tenant_id, team) NOT IN (SELECT tenant_id, id FROM team)",
    "except": "SELECT tenant_id, team FROM member EXCEPT SELECT tenant_id, id FROM team",
    "union": f"{ORPHANS} UNION ALL SELECT tenant_id, id FROM team WHERE budget > 3",
    "window": """SELECT FROM (SELECT *, lag(pay) OVER (PARTITION BY tenant_id ORDER BY id) FROM member) m
                 WHERE pay < lag""",
    "lateral": f"""SELECT t.id FROM team t, LATERAL (SELECT pay FROM member m WHERE {SAME_TENANT} AND team = t.id
                   ORDER BY id LIMIT 1) first WHERE first.pay > t.budget""",
    "cycle": """WITH RECURSIVE up (tenant_id, id, above) AS (
                  SELECT tenant_id, id, parent FROM team
                  UNION SELECT up.tenant_id, up.id, t.parent FROM up JOIN team t
                  ON t.tenant_id = up.tenant_id AND t.id = up.above)
                SELECT tenant_id, id FROM up WHERE id = above""",
    "partitions": """SELECT FROM visit v
                     WHERE NOT EXISTS (SELECT FROM member WHERE tenant_id = v.tenant_id AND id = v.member)""",
    "errors": f"SELECT FROM member m JOIN team t ON {SAME_TENANT} AND t.id = m.team WHERE 6 / (m.pay - t.budget) > 2",
    "one row": "SELECT FROM member WHERE pay > 3",
    "changes": "ON UPDATE OF member REJECT WHEN NEW.pay < OLD.pay",
    "changes and moves": "ON UPDATE OF visit REJECT WHEN NEW.day > OLD.day",
    "changes and states": """ON UPDATE OR DELETE OF member REJECT WHEN EXISTS (
                               SELECT FROM team WHERE tenant_id = OLD.tenant_id AND id = OLD.team AND budget > 2)""",
}
VALUES = {"team": ["parent", "budget"], "member": ["team", "pay", "tag"], "visit": ["member"]}


def value(dice):
    return dice.choice(["'1'", "'2'", "'3'", "'4'", "NULL"])


def insert(dice, table, tenant):
    values = ", ".join([str(tenant), str(dice.randint(1, 4)), *(value(dice) for _ in VALUES[table])])
    return f"INSERT INTO {table} VALUES ({values}) ON CONFLICT DO NOTHING"


def write(dice, tables, tenant):
    table = dice.choice(tables)
    chosen = dice.choice([f"tenant_id = {tenant} AND ", f"tenant_id = {tenant} AND ", ""])
    key = "day" if table == "visit" else "id"
    chosen += f"{key} = {dice.randint(1, 4)}"
    if dice.random() < 0.1:
        return f"UPDATE {table} SET {key} = {dice.randint(1, 4)} WHERE {chosen}"
    return dice.choice([insert(dice, table, tenant), insert(dice, table, tenant), f"DELETE FROM {table} WHERE {chosen}",
                        f"UPDATE {table} SET {dice.choice(VALUES[table])} = {value(dice)} WHERE {chosen}"])


def random_story(name):
    """The rule's tables, their first rows, and transactions."""
    dice = random.Random(name)
    tables = [table for table in VALUES if f" {table}" in RULES[name]]
    rows = ["INSERT INTO plan VALUES (1, 1), (2, 2)", "INSERT INTO tenant VALUES (1, 1), (2, 2), (3, 2)",
            *(insert(dice, table, tenant) for table in tables for tenant in [1, 2, 3] * 3)]
    transactions = []
    for _ in range(120):
        tenant = dice.randint(1, 3)
        writes = [write(dice, tables, dice.choice([tenant, tenant, 1])) for _ in range(dice.choice([1, 1, 2, 4]))]
        transactions.append(writes[0] if len(writes) == 1 else f"BEGIN; {'; '.join(writes)}; COMMIT")
    return tables, "; ".join(rows), transactions
