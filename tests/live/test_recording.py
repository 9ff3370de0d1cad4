"""The recorder in a daemon that watches node-opcua."""

import shutil
import time

import duckdb

from testbed import field
from testbed.processes import exit_status, stop_cleanly, wait_for
from testbed.trials.recording import PROCESS, journalled_and_replayed, last_sample

FAILING = "System.RecorderFailing"
NOISY = [f"t{n}" for n in range(5)]


def test_a_replay_gives_the_journal_a_draft_is_activated_and_a_kill_or_a_bad_disk_costs_little(site, plantwatch):
    folder = site.folder / "plantwatch-recording"
    site.start_plc(noise=len(NOISY), tags={"word": ["String", "Idle"]})
    tags = field.tag_lines(NOISY, ", limits.h = 100") + field.tag_lines(["word"], ', kind = "text"')
    tags += field.tag_lines(["beat"])  # nothing uses it
    site.configure(tables=f"[recorder]\n{PROCESS}", tags=tags)
    field.write_history(site.folder / "history.csv")
    plantwatch("learn", "plant.toml", "history.csv", "--only", "P0")
    shutil.copy(site.folder / "plantwatch.db", site.folder / "before.db")
    site.plc.load(50, 23)
    site.start_daemon()
    site.until("System.Connected", True)
    site.until_watched_for(2)

    site.plc.wear(1.5)
    site.plc.set("word", "Läuft")
    site.until("Alarms.R0.Deviation.Active", True)
    site.call("System", "Shelve", "t0.H", "2s")
    site.proxy.cut(1)
    site.plc.stall(2700)
    wait_for(site.gaps)
    site.until_watched_for(1.5)
    for _ in range(4):  # a jump just before a step passes for two quick steps, and its history has those
        site.plc.jump("m0")
        site.until_watched_for(1)
        if site.value("Alarms.M0.Abnormal.Active"):
            break
    site.until_raised("M0.Abnormal")
    site.until_raised("P0.Abnormal")
    stop_cleanly(site.daemon)
    journalled, replayed = journalled_and_replayed(site.config, site.folder / "before.db")
    assert {"M0.Abnormal", "P0.Abnormal", "R0.Deviation", "t0.H"} <= {alarm for _, alarm, *_ in journalled}
    assert replayed == journalled
    texts = duckdb.sql(f"select text from '{folder}/*.parquet' where tag = 'word' and kind = 'sample' order by time")
    assert list(dict.fromkeys(texts.fetchall())) == [("Idle",), ("Läuft",)]
    assert len(duckdb.sql(f"from '{folder}/*.parquet' where tag = 'beat' and kind = 'sample'")) > 5

    folder.rename(site.folder / "first")
    folder.write_text("a file is in the way")
    site.start_daemon()
    assert "Nothing is recorded in" in site.until_raised(FAILING)[1]
    plantwatch("learn", "plant.toml", "history.csv", "--draft", "--only", "M0", "--only", "P0")
    assert "It would report: activated the draft" in site.call("Machines.M0", "DryRun", "ActivateDraft")
    assert plantwatch("drafts", "plant.toml", "activate").stdout.count("activated the draft") == 2
    assert list((site.folder / "plantwatch-drafts").iterdir()) == []
    assert "which was: activated the draft" in site.call("Machines.M0", "Undo")

    folder.unlink()
    site.until(f"Alarms.{FAILING}.Active", False)
    since = time.time()
    wait_for(lambda: last_sample(folder) > since)
    site.daemon.kill()
    exit_status(site.daemon)
    assert last_sample(folder) > since
    assert "values from" in plantwatch("replay", "plant.toml", "--from", "-1h").stderr
