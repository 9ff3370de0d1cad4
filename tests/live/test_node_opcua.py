"""The daemon between node-opcua as the PLC and node-opcua as the SCADA, with both links encrypted.

A node-opcua server takes seconds to start, so each serves every check that its settings allow.
"""

import re
import shutil

from testbed.processes import PASSWORD, add_users, free_url, journal, stop_cleanly, until_logged, wait_for

TAGS = {
    "p": ["Float", 1.0],
    "fault": ["Boolean", True],
    "valid": ["Boolean", False],
    "count": ["Int16", 9],
    "text": ["String", ""],
    "beat": ["Byte", 0],
    "locked": ["Float", 0.0, True],
}


def port_of(url):
    return int(url.rpartition(":")[2])


def configure(folder, source="", more="", plc=None):
    plc = plc or free_url()
    own = free_url()
    (folder / "plant.toml").write_text(f"""
        source = {{ url = "{plc}"{source} }}
        server.url = "{own}"
        tags.p = {{ node = "nsu=urn:plc;s=p", unit = "bar", publish = true }}
        alarms.High = {{ tag = "p", high = 30 }}
        {more}
    """)
    return plc, own


def refusal_of(plantwatch):
    return plantwatch("check", "plant.toml", "--connect", status=1).stderr


def trust_the_rejected(plantwatch):
    listing = wait_for(lambda: re.search(r"plantwatch (trust \S+ \w{8})", plantwatch("trust", "plant.toml").stdout))
    plantwatch(*listing[1].split())


def test_a_scada_lists_refreshes_acknowledges_comments_shelves_and_reads_history(tmp_path, peer, processes, plantwatch):
    plc_url, url = configure(tmp_path)
    add_users(tmp_path)
    plc = peer("plc", port=port_of(plc_url), tags={"p": ["Float", 40.0]})
    plantwatch("trust", "plant.toml", plc.greeting["certificate"])
    daemon = processes.start("run", "plant.toml")
    scada = peer("scada", url=url)
    until_logged(daemon, "High raised")

    assert scada.connect("Basic256Sha256", "operator", PASSWORD) != "connected"
    trust_the_rejected(plantwatch)
    assert "BadUserAccessDenied" in scada.connect("Aes128_Sha256_RsaOaep", "operator", "wrong password")
    assert scada.connect("Aes256_Sha256_RsaPss", "operator", PASSWORD) == "connected"

    def shows(**wanted):
        return wait_for(
            lambda: [each for each in scada.alarms() if each.items() >= {"name": "High", **wanted}.items()]
        )[0]

    raised = shows(active=True, acked=False, retain=True, type="ExclusiveLevelAlarmType", source="p")
    assert scada.refresh() == "Good"
    assert shows() == raised
    assert scada.acknowledge("High", "seen") == "Good"
    shows(acked=True, confirmed=False, comment="seen", user="operator")
    assert scada.comment("High", "vent opened") == "Good"
    shows(comment="vent opened")
    assert scada.confirm("High", "") == "Good"
    shows(confirmed=True)
    assert scada.handOver("ns=2;s=Tags.p.Value") == {"available": [1], "initial": 40, "handles": [7], "resent": 40}
    assert scada.shelving("High", "TimedShelve", 1500) == "Good"
    shows(shelving="TimedShelved")
    shows(shelving="Unshelved", active=True, acked=False)
    assert scada.shelving("High", "OneShotShelve") == "Good"
    shows(shelving="OneShotShelved")
    plc.set("p", 1.0)
    shows(shelving="Unshelved", active=False, retain=False)

    history = [each for each in scada.history(3) if each["name"] == "High"]
    stop_cleanly(daemon)
    entries = [row[1:] for row in journal(tmp_path / "plantwatch.db") if row[0] == "High"]
    by_hand = [(state, "operator") for state in ("acknowledged", "commented", "confirmed", "shelved")]
    assert entries == [
        ("raised", None),
        *by_hand,
        ("unshelved", None),
        ("raised", None),
        by_hand[-1],
        ("unshelved", None),
    ]
    assert len(history) == len(entries)
    assert history[0] == raised
    assert PASSWORD not in daemon.log.read_text()


def test_write_back_has_each_nodes_type_and_is_restored(tmp_path, peer, processes, plantwatch):
    (tmp_path / "secret").write_text("s3cret-of-the-plc\r\n")
    plc_url, _ = configure(
        tmp_path,
        ', user = "daemon", password_file = "secret"',
        """
        [writeback.PLC]
        heartbeat = "nsu=urn:plc;s=beat"
        [writeback.PLC.nodes]
        "Alarms.High.Active" = { node = "nsu=urn:plc;s=fault", valid = "nsu=urn:plc;s=valid" }
        "Alarms.High.Message" = { node = "nsu=urn:plc;s=text", length = 8 }
        System.ActiveCount = "nsu=urn:plc;s=count"
        "Tags.p.Value" = "nsu=urn:plc;s=locked"
        """,
    )
    options = {"port": port_of(plc_url), "password": "s3cret-of-the-plc", "policy": "Basic256Sha256"}
    plc = peer("plc", tags=TAGS, **options)
    plantwatch("trust", "plant.toml", plc.greeting["certificate"])
    assert "s=locked: this user may not write it" in plantwatch("check", "plant.toml", "--connect", status=2).stderr
    assert plc.writes() == []

    daemon = processes.start("run", "plant.toml")
    wait_for(lambda: plc.get("valid") and not plc.get("fault") and plc.get("beat") > 1)
    wait_for(lambda: re.search("WriteBackFailing raised.*s=locked", daemon.log.read_text()))
    plc.set("p", 40.0)
    wait_for(lambda: (plc.get("fault"), plc.get("count"), plc.get("text")) == (True, 2, "p is 40 "))
    plc.set("fault", False)  # as a cold start would
    wait_for(lambda: plc.get("fault"))
    plc.set("p", 40.0, "BadSensorFailure")
    wait_for(lambda: not plc.get("valid"))
    written = {(name, kind, stamped) for name, kind, _, stamped in plc.writes()}
    assert written == {(name, TAGS[name][0], False) for name in ("fault", "valid", "count", "text", "beat")}

    plc.stop()
    plc = peer(
        "plc",
        tags={**TAGS, "p": ["Float", 50.0], "fault": ["Boolean", False], "locked": ["Int16", 0]},
        namespacesBefore=2,
        **options,
    )
    wait_for(lambda: (plc.get("fault"), plc.get("valid"), plc.get("locked")) == (True, True, 50))
    wait_for(lambda: "WriteBackFailing cleared" in daemon.log.read_text())
    stop_cleanly(daemon)
    assert not plc.get("valid")
    assert "s3cret" not in daemon.log.read_text()


def test_neither_side_talks_to_a_certificate_that_it_does_not_trust(tmp_path, peer, plantwatch):
    plc_url, _ = configure(tmp_path, ', security = "none"')
    plc = peer("plc", port=port_of(plc_url), tags=TAGS, strict=True, policy="Aes128_Sha256_RsaOaep")
    assert "allows no open link" in refusal_of(plantwatch)

    configure(tmp_path, plc=plc_url)
    assert "is not trusted; if it is the right one" in refusal_of(plantwatch)
    assert plc.sessions() == []
    trust_the_rejected(plantwatch)
    assert "refuse our certificate" in refusal_of(plantwatch)
    (rejected,) = (tmp_path / "plc/pki/rejected").iterdir()
    plc.stop()
    shutil.move(rejected, tmp_path / "plc/pki/trusted/certs")
    peer("plc", port=port_of(plc_url), tags=TAGS, strict=True, policy="Aes128_Sha256_RsaOaep")
    assert "signed and encrypted with Aes128_Sha256_RsaOaep" in plantwatch("check", "plant.toml", "--connect").stdout


def test_an_open_link_is_used_only_if_configured_and_a_wrong_password_is_named(tmp_path, peer, plantwatch):
    plc_url, _ = configure(tmp_path)
    peer("plc", port=port_of(plc_url), tags=TAGS, policy="None", mode="None", password="other")
    assert 'only an open link; enable it there, or say security = "none"' in refusal_of(plantwatch)
    configure(tmp_path, ', security = "none", user = "daemon", password_env = "PATH"', plc=plc_url)
    assert "refuses the user daemon" in refusal_of(plantwatch)


def test_a_link_that_is_only_signed_is_refused(tmp_path, peer, plantwatch):
    plc_url, _ = configure(tmp_path)
    peer("plc", port=port_of(plc_url), tags=TAGS, policy="Basic256Sha256", mode="Sign")
    assert "only Basic256Sha256 Sign" in refusal_of(plantwatch)


def test_the_nodeset_loads_in_another_stack(tmp_path, peer, plantwatch):
    configure(tmp_path, more='alarms."<b>&" = { when = "p > 1" }')
    plantwatch("export", "plant.toml", "nodeset", "-o", "nodes.xml")
    kind, components = peer("scada").importNodeset(str(tmp_path / "nodes.xml"), "Alarms.<b>&")
    assert kind == "OffNormalAlarmType"
    assert {"Active", "AckCmd", "Acknowledge", "ShelvingState"} <= set(components)
