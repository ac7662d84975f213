"""The README's example runs when icsimp comes from the .deb, the tarball or a git clone, outside this checkout.

Each is installed into a directory of its own. fresh-debian installs them into a real system, and then runs
test_the_readme_example with an empty ICSIMP_STAGE.
"""

import json
import os
import re
import subprocess

import pytest

from sql_blocks import BLOCK, statements
from support.cluster import ROOT, default_stage

VERSION = re.search(r"default_version = '(.*)'", (ROOT / "icsimp.control").read_text())[1]

needs_git = pytest.mark.skipif(not (ROOT / ".git").exists(), reason="this is not a git checkout")


def run(*command):
    # A make that runs this test must not hand its options and variables to the builds here.
    environment = {name: value for name, value in os.environ.items() if name not in ("MAKEFLAGS", "MAKELEVEL")}
    return subprocess.check_output(command, text=True, env=environment).strip()


def check_readme_example(server, readme):
    """Pastes the first SQL block into psql, as a new user would."""
    block = BLOCK.search(readme.read_text())
    shown = [statement.error for statement in statements(block[0]) if statement.error is not None]
    assert shown, "the example must show a rejection"
    printed = server.run("psql", "-X", input=block[1]).stderr
    errors = re.findall(r"ERROR:  (.*)", printed)
    assert len(errors) == len(shown) and all(map(str.startswith, errors, shown)), printed


def install_from_source(source, destination):
    run("make", "-C", source, f"-j{os.cpu_count()}")
    run("make", "-C", source, "install", f"DESTDIR={destination}")
    return destination


def unpack_tarball(directory):
    run("make", "-C", ROOT, "dist", f"DIST_DIR={directory}")
    run("tar", "-C", directory, "-xf", directory / f"icsimp-{VERSION}.tar.gz")
    return directory / f"icsimp-{VERSION}"


def clone(directory):
    run("git", "clone", "--quiet", ROOT, directory / "icsimp")
    return directory / "icsimp"


def test_the_readme_example(new_cluster):
    check_readme_example(new_cluster(), ROOT / "README.md")


@pytest.mark.skipif(default_stage() is None, reason="there is no staged install to pack")
def test_the_deb(cluster, new_cluster, tmp_path):
    if not cluster.bindir.is_relative_to("/usr/lib/postgresql"):
        pytest.skip("the package is for Debian's servers")
    deb = run(ROOT / "scripts/build-deb", default_stage(), tmp_path)
    run("dpkg-deb", "--extract", deb, tmp_path / "installed")
    server = new_cluster(stage=tmp_path / "installed")
    package = f"postgresql-{server.version}-icsimp"
    documents = tmp_path / "installed/usr/share/doc" / package

    assert run("dpkg-deb", "--field", deb, "Package") == package
    assert {f"postgresql-{server.version}", "libstdc++6"} <= set(run("dpkg-deb", "--field", deb, "Depends")
                                                                 .replace(",", " ").split())
    assert all(name in (documents / "copyright").read_text() for name in ("libpg_query", "CaDiCaL"))
    check_readme_example(server, documents / "README.md")


@pytest.mark.slow
@needs_git
@pytest.mark.parametrize("fetch", [unpack_tarball, clone])
def test_a_build_from_source(new_cluster, tmp_path, fetch):
    source = fetch(tmp_path)
    check_readme_example(new_cluster(stage=install_from_source(source, tmp_path / "installed")), source / "README.md")


@needs_git
def test_the_tarball_holds_what_meta_json_promises(tmp_path):
    source = unpack_tarball(tmp_path)
    meta = json.loads((source / "META.json").read_text())
    extension = meta["provides"]["icsimp"]
    assert meta["version"] == extension["version"] == f"{VERSION}.0"  # PGXN wants three parts.
    install_scripts = [script for script in source.glob("sql/icsimp--*.sql") if script.name.count("--") == 1]
    assert install_scripts == [source / extension["file"]]  # The upgrade scripts take it to this version.
    for name in (extension["file"], extension["docfile"], "LICENSE"):
        assert (source / name).is_file()


def test_every_function_has_a_comment(db):
    comments = dict(db.rows("""SELECT oid::regprocedure::text, obj_description(oid, 'pg_proc')
                               FROM pg_proc WHERE pronamespace = 'icsimp'::regnamespace"""))
    assert comments
    assert [function for function, comment in comments.items() if not comment] == []
