"""Compares what icsimp did, or predicts, with the verdict of brute force."""

from __future__ import annotations

from differential.episode import Failure
from differential.oracle import Verdict
from differential.sessions import REJECTED, Error, Session
from differential.twin import Verdicts


def literal(text: str) -> str:
    return f"$sql${text}$sql$"


def compare(wanted: Verdicts, error: Error | None, sql: str) -> None:
    """A rejection must name a rule that deserves it."""
    if error is None:
        if missed := [name for name, verdict in wanted.items() if verdict is Verdict.REJECT]:
            raise Failure("missed violation", f"{missed[0]} should reject: {sql}")
    elif error.code != REJECTED:
        raise Failure(f"error {error.code}", f"{error.message}: {sql}")
    elif wanted.get(error.constraint or "", Verdict.ACCEPT) is Verdict.ACCEPT:
        raise Failure("false rejection", f"{error.constraint} should accept: {sql}")


def compare_predictions(subject: Session, change: str, wanted: Verdicts) -> None:
    """pretest, and the queries of simplify, must find something exactly for the rules that reject the change."""
    def ask(function: str, sql: str) -> list[tuple[str, ...]]:
        if error := subject.attempt(sql):
            raise Failure(f"error {error.code} from {function}", error.message)
        return list(subject.cursor.fetchall())

    def check(function: str, objecting: set[str]) -> None:
        for name, verdict in wanted.items():
            if verdict is not Verdict.EITHER and (name in objecting) != (verdict is Verdict.REJECT):
                fault = "false alarm" if name in objecting else "missed violation"
                raise Failure(f"{fault} in {function}", f"{name} should {verdict.name.lower()}: {change}")

    check("pretest", {name for name, _ in ask("pretest", f"SELECT name::text, violation "
                                                         f"FROM icsimp.pretest({literal(change)})")})
    queries = ask("simplify", f"SELECT name::text, query FROM icsimp.simplify({literal(change)})")
    check("simplify", {name for name, query in queries if ask("a query of simplify", query)})
