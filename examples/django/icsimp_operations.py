"""Migration operations for icsimp. Copy this file into your project."""

from __future__ import annotations

from typing import Any

from django.db import router
from django.db.migrations.operations.base import Operation


class RuleOperation(Operation):  # type: ignore[misc]  # Django has no type annotations.
    """Rules are no part of the models' state, so makemigrations neither writes nor removes these operations."""

    def __init__(self, name: str) -> None:
        self.name = name

    def state_forwards(self, app_label: str, state: Any) -> None:
        pass

    def call(self, app_label: str, editor: Any, function: str, **arguments: object) -> None:
        if editor.connection.vendor == "postgresql" and router.allow_migrate(editor.connection.alias, app_label):
            named = "".join(f", {editor.quote_name(argument)} => %s" for argument in arguments)
            editor.execute(f"SELECT icsimp.{function}(%s{named})", [self.name, *arguments.values()])


class AddRule(RuleOperation):
    """Takes the arguments of icsimp.add_constraint.

    Like Django's foreign keys, the rule is deferred unless you say otherwise, so a fixture may list rows in any order.
    """

    def __init__(self, name: str, definition: str, timing: str = "deferred", **options: object) -> None:
        super().__init__(name)
        self.arguments: dict[str, Any] = {"definition": definition, "timing": timing, **options}

    def database_forwards(self, app_label: str, editor: Any, *states: Any) -> None:
        self.call(app_label, editor, "add_constraint", **self.arguments)

    def database_backwards(self, app_label: str, editor: Any, *states: Any) -> None:
        # Django drops columns and tables with CASCADE, which may have taken the rule along.
        self.call(app_label, editor, "drop_constraint", if_exists=True)

    def describe(self) -> str:
        return f"Add rule {self.name}"


class RemoveRule(AddRule):
    """Takes the same arguments, so that it can be reversed."""

    def database_forwards(self, app_label: str, editor: Any, *states: Any) -> None:
        super().database_backwards(app_label, editor)

    def database_backwards(self, app_label: str, editor: Any, *states: Any) -> None:
        super().database_forwards(app_label, editor)

    def describe(self) -> str:
        return f"Remove rule {self.name}"


class EnforceRule(RuleOperation):
    """Turns a rule from warning to rejecting."""

    def database_forwards(self, app_label: str, editor: Any, *states: Any) -> None:
        self.call(app_label, editor, "alter_constraint", on_violation="reject")

    def database_backwards(self, app_label: str, editor: Any, *states: Any) -> None:
        self.call(app_label, editor, "alter_constraint", on_violation="warn")

    def describe(self) -> str:
        return f"Enforce rule {self.name}"
