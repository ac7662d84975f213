"""Reads the ```sql blocks of a Markdown page as statements, each with the outcome that the page promises.

A statement must succeed, unless comments after it show an error:

    INSERT INTO seat VALUES (1);
    -- ERROR:  new violation of constraint "one_each"
    -- DETAIL:  Violation: (id)=(1).

The text of each must start the server's own. DETAIL is optional.
"""

from __future__ import annotations

import re
from dataclasses import dataclass
from typing import Iterator

BLOCK = re.compile(r"^[ \t]*```sql[ \t]*\n(.*?)^[ \t]*```", re.MULTILINE | re.DOTALL)
TOKEN = re.compile(r"""
      (?P<comment> --[^\n]* | /\*.*?\*/ )
    | (?P<quote>\$(?:[A-Za-z_]\w*)?\$) .*? (?P=quote)
    | [Ee]'(?:[^'\\]|\\.|'')*' | '[^']*' | "[^"]*"
    | \w[\w$]* | \S
""", re.VERBOSE | re.DOTALL)
SHOWN_FIELD = re.compile(r"-- (ERROR|DETAIL)\b:?(.*)")


@dataclass
class Statement:
    line: int
    sql: str
    error: str | None = None
    detail: str | None = None


def statements(page: str) -> list[Statement]:
    return [statement for block in BLOCK.finditer(page) for statement in split(page, *block.span(1))]


def split(page: str, begin: int, end: int) -> Iterator[Statement]:
    finished: Statement | None = None  # Held back until the comments after it have been read.
    start: int | None = None
    for token in TOKEN.finditer(page, begin, end):
        if token["comment"]:
            note_outcome(finished, token["comment"], line_at(page, token.start()))
            continue
        if finished:
            yield finished
            finished = None
        start = token.start() if start is None else start
        if token[0] == ";":
            finished, start = Statement(line_at(page, start), page[start:token.end()]), None
    if finished:
        yield finished
    if start is not None:
        yield Statement(line_at(page, start), page[start:end].rstrip())


def note_outcome(statement: Statement | None, comment: str, line: int) -> None:
    shown = SHOWN_FIELD.match(comment)
    if shown and shown[1] == "ERROR":
        if statement is None or statement.error is not None:
            raise ValueError(f"line {line}: this ERROR does not follow a statement's semicolon")
        statement.error = shown[2].strip()
    elif shown and statement and statement.error is not None:
        statement.detail = shown[2].strip()


def line_at(page: str, offset: int) -> int:
    return page.count("\n", 0, offset) + 1
