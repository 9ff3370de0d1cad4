"""The daemon's store on a disk that fails, under SIGKILL, and being backed up."""

import os
import resource
import shutil
import subprocess
from functools import partial
from pathlib import Path

import pytest
from asyncua import ua

from agent.store.store import read_snapshot
from testbed import field
from testbed.processes import add_users, journal, wait_for
from testbed.trials.kills import Trial

FAILING = "Alarms.System.StoreFailing"
LIMIT = field.tag_lines(["x"], ", limits = { h = 5 }")


def alarms_on_and_catches_up(site, mend):
    site.plc.set("x", 9)
    site.until("Alarms.x.H.Active", True)
    site.until(f"{FAILING}.Active", True)
    with pytest.raises(ua.uaerrors.BadResourceUnavailable):
        site.call("System", "Ack", "x.H")
    site.until("System.StoreBacklog", lambda events: events >= 3)
    mend()
    site.until(f"{FAILING}.Active", False)


def check_journal(site):
    site.finish("x.H", "System.StoreFailing", gaps=0)
    assert [state for source, state, *_ in site.entries() if source == "x.H"] == ["raised", "acknowledged"]
    assert read_snapshot(site.folder / "plantwatch.db").alarms["x.H"].life == "acknowledged"


def test_no_file_can_grow_not_even_the_log(site):
    site.start_plc(tags={"x": ["Float", 0]})
    site.start(tags=LIMIT)
    limit = partial(resource.prlimit, site.daemon.pid, resource.RLIMIT_FSIZE)
    before = limit((0, resource.RLIM_INFINITY))
    alarms_on_and_catches_up(site, lambda: limit(before))
    check_journal(site)


def test_a_full_disk(site):
    if subprocess.run(["unshare", "-rm", "true"], capture_output=True, timeout=60).returncode:
        pytest.skip("needs a mount namespace, for a small disk of its own")
    (disk := site.folder / "disk").mkdir()
    site.start_plc(tags={"x": ["Float", 0]})
    site.configure(tables='[store]\nurl = "sqlite:///disk/plantwatch.db"\n[security]\nfolder = "security"', tags=LIMIT)
    script = 'mount -t tmpfs -o size=2m none disk && cp plantwatch.db disk && exec "$@"'
    site.start_daemon(prefix=["unshare", "-rm", "sh", "-c", script, "sh"])
    site.until_judging()
    filler = Path(f"/proc/{site.daemon.pid}/root{disk}/filler")
    with pytest.raises(OSError, match="No space"):
        filler.write_bytes(bytes(2**21))
    alarms_on_and_catches_up(site, filler.unlink)
    assert "disk is full" in site.daemon.log.read_text()
    site.call("System", "Comment", "x.H", "saved now")
    shutil.copytree(filler.parent, site.folder / "copy")
    rows = journal(site.folder / "copy/plantwatch.db")
    assert [state for source, state, _ in rows if source == "x.H"] == ["raised", "acknowledged", "commented"]


def test_a_start_on_a_read_only_store(site, plantwatch):
    site.start_plc(tags={"x": ["Float", 0]})
    site.configure(tags=LIMIT)
    add_users(site.folder)
    plantwatch("trust", "plant.toml")
    store = site.folder / "plantwatch.db"
    store.chmod(0o444)
    site.start_daemon(prefix=["setpriv", "--bounding-set", "-dac_override"] if os.geteuid() == 0 else [])
    site.until_judging()
    assert "readonly" in site.until(f"{FAILING}.Message", lambda text: "cannot write" in text)
    alarms_on_and_catches_up(site, lambda: [each.chmod(0o644) for each in site.folder.glob("plantwatch.db*")])
    check_journal(site)


def test_a_damaged_store_stops_the_start_and_stays_as_it_is(site, plantwatch):
    site.start_plc()
    site.configure()
    store = site.folder / "plantwatch.db"
    store.write_bytes(damaged := store.read_bytes()[:-8192] + b"\xff" * 8192)
    assert "It is left as it is; restore a backup" in plantwatch("run", "plant.toml", status=2).stderr
    assert "left as it is" in plantwatch("backup", "plant.toml", "copy.db", status=2).stderr
    assert (store.read_bytes(), list(site.folder.glob("*copy*"))) == (damaged, [])


def test_a_backup_of_a_running_daemon_restores(site, plantwatch):
    site.start_plc(noise=50)
    site.start(tags=field.tag_lines([f"t{n}" for n in range(50)], ", limits = { h = 100 }"))
    site.plc.load(200, 7)
    site.call("System", "Shelve", "t1.H", "1h")
    wait_for(lambda: len(site.raised()) > 20)
    plantwatch("backup", "plant.toml", "copy.db")
    for name, cause in (("copy.db", "exists already"), ("plantwatch.db", "the store itself"), ("no/a.db", "folder")):
        assert cause in plantwatch("backup", "plant.toml", name, status=2).stderr
    assert "another plantwatch" in plantwatch("restore", "plant.toml", "copy.db", status=1).stderr
    (site.folder / "new.toml").write_text(f'store.url = "sqlite:///new.db"\n{field.asset_tables()}')
    plantwatch("restore", "new.toml", "copy.db")
    assert "is not empty" in plantwatch("restore", "new.toml", "copy.db", status=2).stderr
    restored = read_snapshot(site.folder / "new.db")
    assert (restored.alarms["t1.H"].life, restored.assets["Machines", "M0"].mode) == ("shelved", "watching")
    assert len(rows := journal(site.folder / "new.db")) > 20
    assert rows == journal(site.folder / "plantwatch.db")[: len(rows)]


def test_kills_under_load_lose_nothing_that_was_confirmed_or_is_a_second_old(tmp_path, peer):
    counts = Trial(tmp_path, partial(peer, "plc")).run(kills=8, seed=1)
    assert counts["stores that open"] == 8
    for kind in ("journal entries", "acknowledgements", "taught agents"):
        assert (counts[kind] > 0, counts[f"{kind} missing"]) == (True, 0), counts
    gaps = [
        message for (message,) in journal(tmp_path / "plantwatch.db", "message") if message.startswith("gap in all")
    ]
    assert gaps
    assert all("been killed" in message for message in gaps)
