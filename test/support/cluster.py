"""Throwaway PostgreSQL servers that load icsimp from a staged install.

    with Cluster({"work_mem": "1MB"}) as cluster:      # init, start, and clean up whatever happens
        cluster.create_database("shop")                # with the extension
        cluster.connect("shop").cursor().execute(...)
        cluster.run("pg_dump", "shop").stdout

PG_CONFIG picks the server version. ICSIMP_STAGE names the DESTDIR of a `make install` (default build/stage);
set it empty to use the extension that is installed in the system. ICSIMP_SETTINGS, as in "jit=off work_mem=1MB", and
ICSIMP_WRAPPER give every server more settings, and a command to run under.
"""

from __future__ import annotations

import atexit
import os
import pwd
import re
import shlex
import shutil
import signal
import socket
import subprocess
import tempfile
import time
from pathlib import Path
from typing import Any, Mapping, Sequence

ROOT = Path(__file__).resolve().parents[2]
SUPERUSER = "postgres"
PATIENCE_SECONDS = 120

Settings = Mapping[str, object]

DEFAULT_SETTINGS: Settings = {
    "fsync": "off",
    "max_prepared_transactions": 20,
    "timezone": "UTC",
}
CRASH_PATTERN = re.compile(r"was terminated by signal|\bPANIC:  |^TRAP: |terminating any other active server processes")


def default_stage() -> Path | None:
    stage = os.environ.get("ICSIMP_STAGE", str(ROOT / "build" / "stage"))
    return Path(stage).resolve() if stage else None


def settings_from_environment() -> Settings:
    return dict(setting.split("=", 1) for setting in shlex.split(os.environ.get("ICSIMP_SETTINGS", "")))


def free_loopback_port() -> int:
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return int(probe.getsockname()[1])


def server_account() -> pwd.struct_passwd | None:
    """The account to switch to, because PostgreSQL refuses to run as root."""
    return pwd.getpwnam("nobody") if os.geteuid() == 0 else None


class ProgramFailed(Exception):
    """A program exited with an error. The message holds its output."""


class Cluster:
    """A server in a private temporary directory, which also holds its socket.

    `settings` go into postgresql.conf. `tcp` makes it listen on a free loopback port too. `wrapper` is a command,
    such as valgrind with its options, under which the server runs. `stage` and `pg_config` override the environment.
    """

    def __init__(self, settings: Settings | None = None, *, tcp: bool = False, wrapper: Sequence[str] = (),
                 stage: Path | None = None, pg_config: str | None = None) -> None:
        self.pg_config = pg_config or os.environ.get("PG_CONFIG") or "pg_config"
        self.bindir = Path(self._ask_pg_config("--bindir"))
        self.version = int(re.findall(r"\d+", self._ask_pg_config("--version"))[0])
        self.stage = stage or default_stage()
        if self.stage and not self.stage.is_dir():
            raise FileNotFoundError(f"{self.stage} does not exist: run `make stage`, or set ICSIMP_STAGE")
        self.settings = {**DEFAULT_SETTINGS, **settings_from_environment(), **(settings or {})}
        self.tcp = tcp
        self.port = free_loopback_port() if tcp else 5432
        self.wrapper = list(wrapper) or shlex.split(os.environ.get("ICSIMP_WRAPPER", ""))
        # Not under TMPDIR, which may be closed to the server's account or too long for a socket path.
        self.directory = Path(tempfile.mkdtemp(prefix="icsimp-", dir="/tmp"))
        self.host = str(self.directory)
        self.data_directory = self.directory / "data"
        self.log_file = self.directory / "server.log"
        self._postmaster: subprocess.Popen[bytes] | None = None
        self._creator = os.getpid()
        atexit.register(self.destroy)
        self.log_file.touch()
        self.give_to_server(self.directory)

    def __enter__(self) -> Cluster:
        try:
            if not self.data_directory.exists():
                self.init()
            return self if self.running else self.start()
        except BaseException:
            self.destroy()
            raise

    def __exit__(self, *exception: object) -> None:
        self.destroy()

    # Life cycle

    def init(self, *initdb_options: str) -> Cluster:
        self.run_as_server("initdb", "--pgdata", self.data_directory, "--username", SUPERUSER, "--auth=trust",
                           "--encoding=UTF8", "--no-locale", "--no-sync", *initdb_options)
        self._configure_new_data_directory()
        return self

    def standby(self, settings: Settings | None = None) -> Cluster:
        """A streaming standby, from a base backup. Start it with `with` or start()."""
        standby = Cluster({**self.settings, **(settings or {})}, stage=self.stage, pg_config=self.pg_config)
        # Both belong to the server's account, so the standby can reach this socket.
        standby.run_as_server("pg_basebackup", "--dbname", self.dsn(), "--pgdata", standby.data_directory,
                              "--write-recovery-conf", "--checkpoint=fast", "--no-sync")
        standby._configure_new_data_directory()
        return standby

    def configure(self, settings: Settings) -> None:
        """Appends to postgresql.conf. Follow it with reload() or restart()."""
        self.settings.update(settings)
        self._append_settings(settings)

    def start(self) -> Cluster:
        command = [*self.wrapper, str(self.bindir / "postgres"), "-D", str(self.data_directory)]
        with self.log_file.open("ab") as log:
            self._postmaster = subprocess.Popen(command, stdin=subprocess.DEVNULL, stdout=log, stderr=log,
                                                env=self.env, start_new_session=True, **self.as_server())
        self.wait_until_ready()
        return self

    def wait_until_ready(self) -> None:
        deadline = time.monotonic() + PATIENCE_SECONDS
        while self.run("pg_isready", check=False).returncode != 0:
            if not self.running or time.monotonic() > deadline:
                raise ProgramFailed(f"the server did not start:\n{self.log()[-4000:]}")
            time.sleep(0.02)

    def stop(self) -> None:
        self._signal_and_wait(signal.SIGINT)

    def crash(self) -> None:
        """Stops without a checkpoint, so the next start() runs crash recovery."""
        self._signal_and_wait(signal.SIGQUIT)

    def restart(self) -> Cluster:
        self.stop()
        return self.start()

    def reload(self) -> None:
        self.psql("SELECT pg_reload_conf()")

    def promote(self) -> None:
        self.run_as_server("pg_ctl", "promote", "--wait", "--pgdata", self.data_directory)

    def destroy(self) -> None:
        if os.getpid() != self._creator:  # A forked worker inherits the exit handler.
            return
        atexit.unregister(self.destroy)
        try:
            self.crash()
        finally:
            shutil.rmtree(self.directory, ignore_errors=True)

    @property
    def running(self) -> bool:
        return self._postmaster is not None and self._postmaster.poll() is None

    @property
    def library(self) -> str:
        """The name by which LOAD finds icsimp. From 18 on, only a function's $libdir leads to the staged install."""
        return "icsimp" if self.version >= 18 else "$libdir/icsimp"

    # Clients

    @property
    def env(self) -> dict[str, str]:
        """An environment in which client programs reach this server and no other."""
        inherited = {name: value for name, value in os.environ.items() if not name.startswith("PG")}
        return {**inherited, "PGHOST": self.host, "PGPORT": str(self.port), "PGUSER": SUPERUSER,
                "PG_CONFIG": self.pg_config, "PATH": f"{self.bindir}{os.pathsep}{os.environ['PATH']}"}

    def dsn(self, dbname: str = "postgres", user: str = SUPERUSER) -> str:
        return f"host={self.host} port={self.port} dbname='{dbname}' user='{user}'"

    def connect(self, dbname: str = "postgres", user: str = SUPERUSER, autocommit: bool = True, **options: Any) -> Any:
        """A psycopg2 connection."""
        import psycopg2  # Here, so that `make demo` does not need it.

        connection = psycopg2.connect(self.dsn(dbname, user), **options)
        connection.autocommit = autocommit
        return connection

    def run(self, *command: str | Path, check: bool = True, **options: Any) -> subprocess.CompletedProcess[str]:
        """Runs a program, such as pg_dump, against this server and captures its output."""
        options.setdefault("env", self.env)
        options.setdefault("encoding", "utf-8")
        result = subprocess.run([str(word) for word in command], capture_output=True, text=True, **options)
        if check and result.returncode != 0:
            raise ProgramFailed(f"{result.args} exited with {result.returncode}:\n{result.stdout}{result.stderr}")
        return result

    def run_as_server(self, *command: str | Path, **options: Any) -> subprocess.CompletedProcess[str]:
        """Like run(), for programs that refuse root, such as pg_upgrade."""
        return self.run(*command, **{**self.as_server(), **options})

    def psql(self, script: str, dbname: str = "postgres", user: str = SUPERUSER) -> str:
        """Runs a script up to its first error, and returns the bare rows."""
        return self.run("psql", "-XAtq", "-v", "ON_ERROR_STOP=1", self.dsn(dbname, user), input=script).stdout.strip()

    def create_database(self, name: str, extension: bool = True) -> None:
        self.run("createdb", name)
        if extension:
            self.psql("CREATE EXTENSION icsimp", name)

    # The server's account and log

    def as_server(self) -> dict[str, Any]:
        """Arguments that make subprocess.Popen run a program under the server's account."""
        account = server_account()
        identity = {"user": account.pw_uid, "group": account.pw_gid, "extra_groups": []} if account else {}
        return {"cwd": self.directory, **identity}

    def give_to_server(self, path: Path) -> None:
        if account := server_account():
            for entry in [path, *path.rglob("*")]:
                os.chown(entry, account.pw_uid, account.pw_gid, follow_symlinks=False)

    def log_size(self) -> int:
        return self.log_file.stat().st_size

    def log(self, start: int = 0) -> str:
        """The server's log, from an earlier log_size() on."""
        with self.log_file.open("rb") as log:
            log.seek(start)
            return log.read().decode(errors="replace")

    def crashes(self, start: int = 0) -> list[str]:
        """The log's reports of processes that died, each with the line after it, which names the statement."""
        lines = self.log(start).splitlines()
        return ["\n".join(lines[at:at + 2]) for at, line in enumerate(lines) if CRASH_PATTERN.search(line)]

    def _ask_pg_config(self, option: str) -> str:
        return subprocess.check_output([self.pg_config, option], text=True).strip()

    def _configure_new_data_directory(self) -> None:
        location: dict[str, object] = {"unix_socket_directories": self.host, "port": self.port,
                                       "listen_addresses": "127.0.0.1" if self.tcp else ""}
        if self.stage:
            # A copy, because the server's account may be unable to read the checkout.
            copy = self.directory / "stage"
            shutil.copytree(self.stage, copy)
            self.give_to_server(copy)
            location.update(self._settings_to_find(copy))
        self._append_settings({**self.settings, **location})

    def _settings_to_find(self, stage: Path) -> dict[str, object]:
        if self.version < 18:
            return {"extension_destdir": stage}  # Only Debian's builds have it.
        return {"extension_control_path": f"{stage}{self._ask_pg_config('--sharedir')}:$system",
                "dynamic_library_path": f"{stage}{self._ask_pg_config('--pkglibdir')}:$libdir"}

    def _append_settings(self, settings: Settings) -> None:
        with (self.data_directory / "postgresql.conf").open("a") as conf:
            for name, value in settings.items():
                quoted = str(value).replace("'", "''")
                conf.write(f"{name} = '{quoted}'\n")

    def _signal_and_wait(self, shutdown_mode: signal.Signals) -> None:
        if self._postmaster is not None:
            self._postmaster.send_signal(shutdown_mode)
            self._postmaster.wait(PATIENCE_SECONDS)
            self._postmaster = None
