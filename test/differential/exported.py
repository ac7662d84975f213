"""The same episodes, with the rules enforced by their exported script, which judges only at COMMIT."""

from __future__ import annotations

from dataclasses import replace
from typing import Sequence

from differential.author import Author
from differential.episode import Failure, Predict, SetConstraints, Transaction, Write
from differential.grammar.rules import Rule
from differential.referee import Referee

SWITCH_TRIGGERS = """DO $$ DECLARE own record; BEGIN
    FOR own IN SELECT tgrelid::regclass, tgname FROM pg_trigger WHERE tgname LIKE 'rule%$%' LOOP
        EXECUTE format('ALTER TABLE ONLY %s {} TRIGGER %I', own.tgrelid, own.tgname);
    END LOOP; END $$"""


class ExportReferee(Referee):
    def declare(self, rules: Sequence[Rule]) -> None:
        if any(rule.timing != "deferred" for rule in rules):
            raise Failure("timing", "an export is always deferred")  # so that shrinking does not choose another
        self.subject.run("DROP SCHEMA IF EXISTS exported CASCADE", quiet=True)
        super().declare(rules)
        export = "DO $$ BEGIN EXECUTE icsimp.export(schema => 'exported'); END $$"
        if error := self.subject.attempt(export):
            raise Failure(f"error {error.code} from the export", error.message)
        for rule in rules:
            self.subject.run(f"SELECT icsimp.drop_constraint('{rule.name}'); "
                             f"CREATE VIEW {rule.name} AS TABLE exported.{rule.name}")

    def for_each_rule(self, function: str) -> None:
        self.subject.run(SWITCH_TRIGGERS.format(function.removesuffix("_constraint")), quiet=True)

    def transaction(self, step: Transaction) -> None:
        super().transaction(replace(step, commit=True))

    def set_constraints(self, action: SetConstraints) -> None:
        """Hands the changes so far to the logs. An export gives no verdict before COMMIT."""
        self.subject.run("SET LOCAL icsimp_export.rows = many; SET CONSTRAINTS ALL IMMEDIATE")
        if action.deferred:
            self.subject.run("SET CONSTRAINTS ALL DEFERRED")

    def write(self, write: Write) -> None:
        if write.sql.startswith("TRUNCATE") and self.position.baselines:
            self.set_constraints(SetConstraints(deferred=True))
        super().write(write)

    def predict(self, action: Predict) -> None:
        """An export has no pretest."""


class ExportAuthor(Author):
    timings = {"deferred": 1}
    referee_type = ExportReferee
