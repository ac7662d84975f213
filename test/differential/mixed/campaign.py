"""Runs seeds on one server, and turns a failure into a short script."""

import contextlib
import time
from collections import Counter, namedtuple
from dataclasses import replace

import psycopg2

from differential.dice import Dice
from differential.episode import Failure
from differential.mixed.author import Author
from differential.mixed.bench import Bench
from differential.mixed.referee import Referee
from differential.mixed.scene import scene_of
from differential.mixed.schedule import Schedule
from differential.mixed.steps import Role
from differential.shrink import exhaust, with_one_varied, without_one, without_some

SETTINGS = {"autovacuum": "off", "full_page_writes": "off", "max_wal_size": "64MB", "synchronous_commit": "off",
            "jit": "off", "max_parallel_workers_per_gather": 0, "deadlock_timeout": "100ms", "log_min_messages": "log"}
DATABASE = "mixed"
# Without autovacuum the catalogs only grow.
SEEDS_PER_DATABASE = 30

Episode = namedtuple("Episode", "scene moves")
Run = namedtuple("Run", "episode quiet_moments script failure")


class Campaign:
    def __init__(self, cluster, only=()):
        self.cluster = cluster
        self.only = only
        self.tally = Counter()
        self.uses_left = 0

    def run(self, seed):
        def play(referee):
            Schedule(dice, Author(dice, scene, referee.view, self.only), referee).play()

        dice = Dice(str(seed))
        scene = scene_of(seed)
        return self.stage(scene, play, self.tally)

    def replay(self, episode):
        def play(referee):
            for move in episode.moves:
                referee.take(move)
            referee.finish()

        return self.stage(episode.scene, play, Counter())

    def stage(self, scene, play, tally):
        if not self.uses_left:
            self.make_database()
        self.uses_left -= 1
        log_start, failure = self.cluster.log_size(), None
        with contextlib.closing(Bench(self.cluster, DATABASE, scene.post_test)) as bench:
            referee = Referee(bench, scene, tally)
            try:
                for sql in ("DROP SCHEMA public CASCADE; CREATE SCHEMA public", *scene.statements()):
                    bench.observer.execute(sql)
                play(referee)
            except Failure as caught:
                failure = caught
            except psycopg2.Error as error:
                failure = Failure(f"error {error.pgcode} between steps" if error.pgcode else "lost connection", error)
        if any(transaction.step and transaction.did(Role.DDL, Role.UPKEEP) or transaction.did(Role.PREPARE)
               for transaction in referee.open.values()):
            self.uses_left = 0  # What was cut short may have left locks or an invalid index.
        if failure and failure.kind in ("lost connection", "hang"):
            self.uses_left = 0
            time.sleep(0.3)  # for the server to log why
            self.cluster.crash()
            self.cluster.start()
        if crashes := self.cluster.crashes(log_start):
            failure = Failure("crash", crashes[0])
        return Run(Episode(scene, tuple(referee.moves)), referee.quiet_moments, referee.script, failure)

    def make_database(self):
        with contextlib.closing(self.cluster.connect().cursor()) as admin, contextlib.closing(admin.connection):
            admin.execute("SELECT gid FROM pg_prepared_xacts WHERE database = %s", [DATABASE])
            for (gid,) in admin.fetchall():
                self.cluster.psql(f"ROLLBACK PREPARED '{gid}'", DATABASE)
            admin.execute(f"DROP DATABASE IF EXISTS {DATABASE} WITH (FORCE)")
        self.cluster.create_database(DATABASE)
        self.uses_left = SEEDS_PER_DATABASE

    def shrink(self, run):
        smallest = run

        def still_fails(episode):
            nonlocal smallest
            again = self.replay(episode)
            if is_same := again.failure is not None and again.failure.kind == run.failure.kind:
                smallest = again
            return is_same

        any(map(still_fails, endings(run)))
        for reduction in (fewer_rules, fewer_moves, fewer_pauses, fewer_rules, fewer_moves, fewer_rows):
            exhaust(smallest.episode, reduction, still_fails)
        return smallest


def endings(run):
    """Ever longer ones, each of which starts from the rows of its time."""
    back = 1
    while back < len(run.quiet_moments):
        start, state = run.quiet_moments[-back]
        yield Episode(replace(run.episode.scene, rows=tuple(state.rows.values())), run.episode.moves[start:])
        back *= 2


def fewer_rules(episode):
    scene = episode.scene
    scenes = [*(replace(scene, rules=rules) for rules in without_one(scene.rules)),
              *(replace(scene, event_triggers=triggers) for triggers in without_one(scene.event_triggers))]
    return (episode._replace(scene=scene) for scene in scenes)


def fewer_moves(episode):
    return (episode._replace(moves=moves) for moves in without_some(episode.moves))


def fewer_rows(episode):
    """A group at a time, since most faults need one that is large."""
    scene = episode.scene
    groups = dict.fromkeys((row.table, row.k) for row in scene.rows if row.table != "child")
    kept = (tuple(row for row in scene.rows if (row.table, row.k) != group) for group in groups)
    return (episode._replace(scene=replace(scene, rows=rows)) for rows in kept)


def fewer_pauses(episode):
    varied = with_one_varied(episode.moves, lambda move: [move._replace(pause=None)] if move.pause else [])
    return (episode._replace(moves=moves) for moves in varied)
