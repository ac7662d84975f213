"""A database with icsimp that exports, and one without it whose ordinary owner runs the script."""


class Site:
    def __init__(self, source, target, open_session):
        self.target = target
        self.session = lambda *user, **settings: open_session(target.cluster, target.name, *user, **settings)
        self.exporter = open_session(source.cluster, source.name)
        target.execute(f"GRANT CREATE ON DATABASE {target.name} TO keeper; GRANT CREATE ON SCHEMA public TO keeper")
        self.owner = self.session("keeper")

    def create(self, tables):
        self.exporter.run(tables)
        self.owner.run(tables)

    def script(self, arguments=""):
        return self.exporter.value(f"SELECT icsimp.export({arguments})")

    def enforce(self, tables, rule, name="r", **options):
        """Returns the owner's session."""
        self.create(tables)
        self.exporter.declare(name, rule, "deferred", **options)
        self.owner.run(self.script())
        return self.owner

    def agree(self, *transactions):
        """Runs each on both sides, and returns the SQLSTATEs, which must be the same, as must the other fields."""
        states = []
        for sql in transactions:
            outcomes = []
            for session in (self.exporter, self.owner):
                error = session.attempt(f"BEGIN; {sql}; COMMIT")
                session.run("ROLLBACK")
                outcomes.append(error and (error.pgcode, error.diag.message_primary, error.diag.constraint_name,
                                           error.diag.schema_name, error.diag.table_name, error.diag.message_detail))
            assert outcomes[0] == outcomes[1], sql
            states.append(outcomes[0] and outcomes[0][0])
        return states
