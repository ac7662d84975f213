"""A database with icsimp that exports, and a Citus database whose ordinary owner runs the script."""

from export.tenants import COLUMNS, TABLES

LAYOUT = """
    SELECT create_reference_table('plan'), create_distributed_table('tenant', 'id');
    SELECT create_distributed_table(name, 'tenant_id') FROM unnest('{team,member,visit}'::text[]) name"""
WORKER_ERRORS = {"new violation of": "23514", "division by zero": "22012", "snapshot is older": "40001",
                 "could not serialize": "40001"}


class Fleet:
    def __init__(self, source, citus, name, open_session):
        self.citus = citus
        self.name = name
        self.session = lambda user="keeper", node=citus.coordinator, **settings: open_session(
            node, name, user, **settings)
        self.exporter = open_session(source.cluster, source.name)
        self.admin = self.session("postgres")
        self.admin.run("GRANT CREATE ON SCHEMA public TO keeper")
        self.admin.run(f"GRANT CREATE ON DATABASE {name} TO keeper")
        self.owner = self.session()

    def create(self, rows="", tables=TABLES, layout=LAYOUT):
        self.exporter.run(f"{tables}; {rows}")
        for sql in (tables, layout, rows or "SELECT"):
            self.owner.run(sql)

    def script(self, columns=COLUMNS):
        return self.exporter.value("SELECT icsimp.export(distributed_by => %s)", [columns])

    def enforce(self, rule, name="r", **options):
        self.exporter.declare(name, rule, "deferred", **options)
        self.owner.run(self.script())

    def verdict(self, sql, session=None):
        """The SQLSTATE. Where COMMIT goes to one worker, Citus gives its error as a warning before its own."""
        session = session or self.owner
        session.connection.notices.clear()
        error = self.last_error = session.attempt(sql)
        session.run("ROLLBACK")
        warnings = "".join(session.connection.notices) if error else ""
        passed_on = [code for text, code in WORKER_ERRORS.items() if text in warnings]
        return passed_on[0] if passed_on else error and error.pgcode

    def tenants_apart(self):
        """Two whose shards are on different workers."""
        return [tenant for (tenant,) in self.admin.rows("""
            SELECT min(n) FROM generate_series(1, 20) n
            JOIN citus_shards ON shardid = get_shard_id_for_distribution_column('member', n) GROUP BY nodeport""")]
