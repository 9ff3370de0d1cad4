"""What the server refuses. These also fail if a new asyncua changes the secure channel under it."""

import asyncio
import struct

import pytest
from asyncua import Client, ua
from asyncua.common.utils import Buffer
from asyncua.crypto import security_policies
from asyncua.ua.ua_binary import variant_from_binary

from agent.core.reports import Life
from agent.security.identity import load_identity
from agent.security.trust import certificates_in
from agent.security.users import Role
from agent.ua.wire import POLICIES
from testbed.processes import PASSWORD, PATIENCE
from tests.server.bench import call, subscribed

Errors = ua.uaerrors
Mode = ua.MessageSecurityMode


async def refused(client, error=ua.UaError):
    with pytest.raises(error):
        async with client:
            pass


@pytest.mark.parametrize("policy", POLICIES.values())
def test_each_policy_works_and_survives_a_renewal(bench, policy):
    async def scenario():
        for mode in (Mode.SignAndEncrypt, Mode.Sign):
            async with bench.client("operator", bench.scada, policy, mode) as scada:
                await scada.client.open_secure_channel(renew=True)
                assert await scada.value("System.Connected") is True

    bench.run(scenario, security=None, sign_only=True)


def test_by_default_only_signed_and_encrypted_links_with_current_policies_get_a_session(bench):
    async def scenario():
        endpoints = await Client(bench.url).connect_and_get_server_endpoints()
        assert [(each.SecurityPolicyUri, each.SecurityMode) for each in endpoints] == [
            (each.URI, Mode.SignAndEncrypt) for each in POLICIES.values()
        ]
        await refused(bench.client(), Errors.BadSecurityPolicyRejected)
        await refused(bench.client(identity=bench.scada, mode=Mode.Sign), Errors.BadSecurityModeRejected)
        await refused(bench.client(identity=bench.scada, policy=security_policies.SecurityPolicyBasic256))

    bench.run(scenario, security=None)


def test_an_unknown_certificate_is_refused_and_kept_until_trusted_and_distrust_ends_its_session(bench, tmp_path):
    stranger = load_identity(tmp_path, "Stranger")

    async def scenario():
        await refused(bench.client("engineer", stranger), Errors.BadSecurityChecksFailed)
        assert stranger.certificate in [each for _, each in certificates_in(bench.keyring.trust.rejected)]
        bench.keyring.trust.add(stranger.certificate)
        async with bench.client("engineer", stranger) as scada:
            bench.keyring.trust.remove(stranger.certificate)
            with pytest.raises((ConnectionError, Errors.BadSecurityChecksFailed)):
                await scada.until("System.Connected", False)

    bench.run(scenario)


@pytest.mark.parametrize(
    ("user", "password"),
    [
        ("operator", "wrong"),
        ("operator", ""),
        ("admin", PASSWORD),
        ("Admin", "admin"),
        ("admin", ""),
        ("local:root", "x"),
    ],
)
def test_a_wrong_login_is_refused(bench, user, password):
    async def scenario():
        await asyncio.gather(
            *(
                refused(bench.client(user, identity, password=password), Errors.BadUserAccessDenied)
                for identity in (None, bench.scada)
            )
        )

    bench.run(scenario)


def test_a_password_in_plain_text_or_with_an_old_nonce_is_refused(bench):
    async def scenario():
        async with bench.client() as scada:
            scada.client._server_nonce = bytes(32)
            with pytest.raises(Errors.BadIdentityTokenInvalid):
                await scada.client.activate_session("operator", PASSWORD)
            scada.client._policy_ids = []
            with pytest.raises(Errors.BadIdentityTokenRejected):
                await scada.client.activate_session("operator", PASSWORD)

    bench.run(scenario)


def test_anonymous_clients_can_be_shut_out(bench):
    bench.run(lambda: refused(bench.client(), Errors.BadIdentityTokenRejected), anonymous=False)


@pytest.mark.parametrize("user", [None, "viewer", "operator"])
def test_a_role_can_do_nothing_above_it(bench, user):
    async def scenario():
        bench.set(p=40)
        before = bench.rig.engine.snapshot()
        async with bench.client(user) as scada:
            tried = 0
            for node in bench.server.space.nodes():
                member = node.member
                if member and member.act and member.role > (Role.OPERATOR if user == "operator" else Role.VIEWER):
                    tried += 1
                    if member.node_class is ua.NodeClass.Method:
                        assert await call(scada, node.thing.path, node.path) == "BadUserAccessDenied"
                    else:
                        assert await scada.node(node.path).get_user_access_level() == {ua.AccessLevel.CurrentRead}
                        with pytest.raises(Errors.BadUserAccessDenied):
                            await scada.write(node.path, True)
            assert tried > 50
            assert await call(scada, "Machines.M", "Machines.M.Relearn") == "BadUserAccessDenied"
            assert bench.rig.engine.snapshot() == before
            acknowledged = await call(scada, "System", "System.Ack", "High")
            assert (acknowledged, bench.life("High")) == (
                ("Good", Life.ACKED) if user == "operator" else ("BadUserAccessDenied", Life.UNACKED)
            )

    bench.run(scenario)


def test_not_even_an_engineer_changes_the_address_space(bench):
    async def scenario():
        async with bench.client("engineer") as scada:
            with pytest.raises(Errors.BadServiceUnsupported):
                await scada.client.nodes.objects.add_folder(2, "Mine")
            with pytest.raises(Errors.BadNotWritable):
                await scada.client.get_node(ua.ObjectIds.Server_ServiceLevel).write_value(0)
            with pytest.raises(Errors.BadNotWritable):
                await scada.node("Alarms.High.AckCmd").write_attribute(
                    ua.AttributeIds.Description, ua.DataValue(ua.Variant(True))
                )

    bench.run(scenario)


@pytest.mark.parametrize("secure", [False, True])
def test_another_channels_session_token_is_refused(bench, secure):
    identity = bench.scada if secure else None

    async def scenario():
        bench.set(p=40)
        async with bench.client("engineer", identity) as owner, bench.client(None, identity) as other:
            own_token = other.client.uaclient.protocol.authentication_token
            other.client.uaclient.protocol.authentication_token = owner.client.uaclient.protocol.authentication_token
            for request in (other.value("System.Connected"), other.write("Alarms.High.AckCmd", True)):
                with pytest.raises(Errors.BadSecureChannelIdInvalid):
                    await request
            other.client._server_nonce = owner.client._server_nonce
            with pytest.raises(Errors.BadIdentityChangeNotSupported):
                await other.client.activate_session()
            other.client.uaclient.protocol.authentication_token = own_token
            assert len(own_token.Identifier) == 32
            assert await owner.value("Alarms.High.Acked") is False

    bench.run(scenario)


def test_a_subscription_belongs_to_its_user(bench):
    async def scenario():
        async with subscribed(bench.client("operator")) as (_, subscriber):
            for user, verdict in (
                (None, "BadUserAccessDenied"),
                ("viewer", "BadUserAccessDenied"),
                ("operator", "Good"),
            ):
                async with bench.client(user) as other:
                    session = other.client.uaclient
                    assert (await session.delete_subscriptions([subscriber.id]))[0].name == "BadSubscriptionIdInvalid"
                    (result,) = await session.transfer_subscriptions(
                        ua.TransferSubscriptionsParameters([subscriber.id])
                    )
                    assert result.StatusCode.name == verdict

    bench.run(scenario)


def test_a_removed_user_loses_the_session(bench):
    async def scenario():
        bench.keyring.users.set("leaver", Role.OPERATOR, PASSWORD)
        async with bench.client("leaver") as scada:
            bench.keyring.users.remove("leaver")
            with pytest.raises(Errors.BadSessionIdInvalid):
                await scada.until("System.Connected", False)

    bench.run(scenario)


def test_limits_on_sessions_items_operations_and_message_size(bench):
    async def scenario():
        async with subscribed(bench.client()) as (scada, subscriber), bench.client() as second:
            await refused(bench.client(), Errors.BadTooManySessions)
            results = [(await subscriber.monitor("System.Heartbeat"))[0].StatusCode.name for _ in range(4)]
            assert results == ["Good"] * 3 + ["BadTooManyMonitoredItems"]
            with pytest.raises(Errors.BadTooManyOperations):
                await scada.client.read_values([scada.client.get_node(1)] * 10_001)
            with pytest.raises((Errors.BadRequestTooLarge, ConnectionError)):
                await second.write("Alarms.High.ShelveCmd", "x" * 300_000)
            async with bench.client() as third:  # in the place of the one that was cut off
                assert await third.value("System.Connected") is True

    bench.run(scenario, max_sessions=2, max_items=3, max_message_kb=256)


@pytest.mark.parametrize(
    "sent",
    [
        b"GET / HTTP/1.1\r\n\r\n",
        b"HELF" + struct.pack("<I", 2**31),
        b"HELF\x20\0\0\0" + bytes(24),
        b"MSGF\x20\0\0\0" + bytes(24),
    ],
)
def test_bytes_that_are_no_opc_ua_get_an_error_and_harm_nobody(bench, sent):
    async def scenario():
        reader, writer = await asyncio.open_connection("127.0.0.1", int(bench.url[-5:]))
        writer.write(sent)
        async with asyncio.timeout(PATIENCE):
            assert (await reader.read()).startswith(b"ERRF")
        writer.close()
        async with bench.client() as scada:
            assert await scada.value("System.Connected") is True

    bench.run(scenario)


def test_an_array_of_nulls_takes_no_memory():
    assert variant_from_binary(Buffer(b"\x80" + struct.pack("<i", 5_000_000))).Value in (None, [])
