"""Column types and their values. The domains are tiny, so that random rows often join."""

from __future__ import annotations

import enum
from dataclasses import dataclass


class Kind(enum.Enum):
    """A family of types whose values can be compared with each other."""

    NUMBER = "number"
    TEXT = "text"
    CITEXT = "citext"
    BOOLEAN = "boolean"
    RANGE = "int8range"
    ARRAY = "int[]"
    JSON = "json"
    JSONB = "jsonb"

    def canonical(self, sql: str) -> str:
        """Text that is the same exactly for equal values. No two JSON values below differ only in spelling."""
        if self is Kind.NUMBER:
            return f"trim_scale(({sql})::numeric)::text"
        if self is Kind.TEXT:  # A cast would slip under a COLLATE, and no longer match its GROUP BY key.
            return f"(({sql}) || '')"
        return f"lower(({sql})::text)" if self is Kind.CITEXT else f"({sql})::text"


@dataclass(frozen=True)
class Type:
    name: str
    kind: Kind
    values: tuple[str, ...]
    series: str  # the value in row number g of a bulk statement


DIGITS = ("1", "2", "3", "4")
LETTERS = ("'a'", "'b'", "'c'", "'A'")
DOCUMENTS = ("""'{"k": 1}'""", """'{"k": 2, "l": [1, 2]}'""", """'{"k": 1, "l": [3, 3]}'""", """'{"l": []}'""",
             """'{"k": null, "l": [4]}'""")

SERIAL = Type("int", Kind.NUMBER, (*DIGITS, *DIGITS, "5", "6", "7"), "g")
INT = Type("int", Kind.NUMBER, DIGITS, "g + 1000")
SMALLINT = Type("smallint", Kind.NUMBER, DIGITS, "g")
# 2^32 + 1 and 2.5 turn into other values of the domain if they are narrowed to int.
BIGINT = Type("bigint", Kind.NUMBER, (*DIGITS, *DIGITS, "4294967297"), "g")
NUMERIC = Type("numeric", Kind.NUMBER, ("1", "1.0", "1.00", "2", "2.0", "2.5", "3", "4.0"), "g")
TEXT = Type("text", Kind.TEXT, LETTERS, "'w' || g")
VARCHAR = Type("varchar(8)", Kind.TEXT, LETTERS, "'w' || g")
CITEXT = Type("citext", Kind.CITEXT, (*LETTERS, "'B'"), "'W' || g")
BOOLEAN = Type("boolean", Kind.BOOLEAN, ("true", "false"), "g % 2 = 0")
RANGE = Type("int8range", Kind.RANGE, ("'[1,3)'", "'[2,4]'", "'[2,5)'", "'[3,4)'", "'[5,7)'", "'empty'"),
             "int8range(g, g + 1)")
ARRAY = Type("int[]", Kind.ARRAY, ("'{}'", "'{1}'", "'{2,3}'", "'{3,2}'", "'{4,1}'", "'{1,1}'", "'{2,NULL}'"),
             "ARRAY[g]")
JSON = Type("json", Kind.JSON, DOCUMENTS, "json_build_object('k', g)")
JSONB = Type("jsonb", Kind.JSONB, DOCUMENTS, "jsonb_build_object('k', g)")

TYPES_OF_KIND = {
    Kind.NUMBER: (INT, INT, INT, SMALLINT, BIGINT, NUMERIC, NUMERIC),
    Kind.TEXT: (TEXT, VARCHAR),
    Kind.CITEXT: (CITEXT,),
    Kind.BOOLEAN: (BOOLEAN,),
    Kind.RANGE: (RANGE,),
    Kind.ARRAY: (ARRAY,),
    Kind.JSON: (JSON,),
    Kind.JSONB: (JSONB,),
}
