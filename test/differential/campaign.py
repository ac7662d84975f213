"""Runs seeds against one database, and turns a failure into a short script."""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass

import psycopg2

from differential.author import Author
from differential.episode import Episode, Failure
from differential.referee import Tally, replay
from differential.sessions import Bench
from differential.shrink import script, shrink
from differential.twin import Unwieldy
from support.cluster import Cluster


@dataclass(frozen=True)
class Finding:
    seed: int
    episode: Episode
    failure: Failure
    script: str

    def __str__(self) -> str:
        return f"-- seed {self.seed}\n{self.script}\n-- {self.failure}"


class Campaign:
    def __init__(self, cluster: Cluster, database: str, author_type: type[Author] = Author) -> None:
        self.author_type = author_type
        self.cluster = cluster
        self.database = database
        self.tally: Tally = Counter()
        self.bench = self.open_bench()

    def open_bench(self) -> Bench:
        return Bench(lambda: self.cluster.connect(self.database))

    def run(self, seed: int) -> Finding | None:
        author = self.author_type(self.bench, seed, self.tally)
        try:
            author.play()
        except Failure as failure:
            return self.finding(seed, author.episode, failure)
        return None

    def replay(self, seed: int, episode: Episode) -> Finding | None:
        try:
            replay(self.bench, episode, self.author_type.referee_type)
        except Failure as failure:
            return self.finding(seed, episode, failure)
        except (psycopg2.Error, AssertionError, Unwieldy):  # A reduction took away what the rest needs.
            pass
        return None

    def shrink(self, finding: Finding) -> Finding:
        smallest = finding

        def still_fails(episode: Episode) -> bool:
            nonlocal smallest
            found = self.replay(finding.seed, episode)
            if found is None or found.failure.kind != finding.failure.kind:
                return False
            smallest = found
            return True

        shrink(finding.episode, still_fails)
        return smallest

    def finding(self, seed: int, episode: Episode, failure: Failure) -> Finding:
        found = Finding(seed, episode, failure, script(self.bench.transcript, episode.schema))
        if any(session.connection.closed for session in self.bench.sessions()):
            self.bench.close()
            self.cluster.restart()
            self.bench = self.open_bench()
        return found

    def close(self) -> None:
        self.bench.close()
