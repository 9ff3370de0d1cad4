"""A client that sends each request as it is given, and nothing of its own accord."""

import asyncio
from urllib.parse import urlsplit

from asyncua import ua
from asyncua.client.ua_client import UASocketProtocol
from asyncua.crypto import uacrypto
from asyncua.ua.ua_binary import struct_from_binary

from testbed.processes import PASSWORD, PATIENCE

RSA_OAEP = "http://www.w3.org/2001/04/xmlenc#rsa-oaep"
SERVER = ua.NodeId(ua.ObjectIds.Server)


def own(path):
    return ua.NodeId(path, 2)


def request_for(service, **parameters):
    request = getattr(ua, f"{service}Request")()
    for name, value in parameters.items():
        setattr(getattr(request, "Parameters", request), name, value)
    return request


def method_call(owner, method, *arguments):
    return ua.CallMethodRequest(owner, method, [ua.Variant(each) for each in arguments])


def value_write(path, variant):
    return ua.WriteValue(own(path), ua.AttributeIds.Value, Value=ua.DataValue(variant))


def item_request(path, handle=1, given_filter=None, mode=ua.MonitoringMode.Reporting):
    """Without a path, it is for the events of the Server object."""
    if path is None:
        target = ua.ReadValueId(SERVER, ua.AttributeIds.EventNotifier)
    else:
        target = ua.ReadValueId(own(path), ua.AttributeIds.Value)
    return ua.MonitoredItemCreateRequest(target, mode, ua.MonitoringParameters(handle, 0, given_filter, 0, True))


class BareClient:
    def __init__(self, protocol):
        self.protocol = protocol

    @classmethod
    async def connect(cls, url):
        address = urlsplit(url)
        loop = asyncio.get_running_loop()
        _, protocol = await loop.create_connection(lambda: UASocketProtocol(PATIENCE), address.hostname, address.port)
        client = cls(protocol)
        await protocol.send_hello(url)
        await client.open_channel(ua.SecurityTokenRequestType.Issue)
        return client

    @property
    def token(self):
        return self.protocol.authentication_token

    async def open_channel(self, request_type):
        wanted = ua.OpenSecureChannelParameters(0, request_type, ua.MessageSecurityMode.None_, None, 60_000)
        await self.protocol.open_secure_channel(wanted)

    def hang_up(self):
        if self.protocol.transport is not None:
            self.protocol.transport.close()

    def send(self, request, timeout=0):
        """It is on the wire when this returns. The task gives the response, or raises the service's fault."""
        coming = self.protocol._send_request(request, timeout)

        async def response():
            data = await coming
            self.protocol.check_answer(data, "")
            return struct_from_binary(type(request).__name__.replace("Request", "Response"), data)

        return asyncio.ensure_future(response())

    def ask(self, service, **parameters):
        return self.send(request_for(service, **parameters))

    async def create_session(self):
        self.created = (await self.ask("CreateSession", RequestedSessionTimeout=60_000)).Parameters
        self.protocol.authentication_token = self.created.AuthenticationToken
        self.nonce = self.created.ServerNonce

    def identity_token(self, user, password=PASSWORD):
        if user is None:
            return ua.AnonymousIdentityToken("anonymous")
        secret = password.encode() + self.nonce
        key = uacrypto.x509_from_der(self.created.ServerCertificate).public_key()
        encrypted = uacrypto.encrypt_rsa_oaep(key, len(secret).to_bytes(4, "little") + secret)
        return ua.UserNameIdentityToken("username", user, encrypted, RSA_OAEP)

    async def activate(self, user=None, password=PASSWORD):
        response = await self.ask("ActivateSession", UserIdentityToken=self.identity_token(user, password))
        self.nonce = response.Parameters.ServerNonce

    async def read(self, node):
        response = await self.ask("Read", NodesToRead=[ua.ReadValueId(node, ua.AttributeIds.Value)])
        return response.Results[0].Value.Value

    async def is_served(self):
        """It asks as a stack's keep-alive does."""
        try:
            return await self.read(ua.NodeId(ua.ObjectIds.Server_ServerStatus_State)) == 0
        except ua.uaerrors.BadSessionIdInvalid:
            return False

    async def call(self, owner, method, *arguments):
        return (await self.ask("Call", MethodsToCall=[method_call(owner, method, *arguments)])).Results[0]

    async def subscribe(self, *items, lifetime=10_000):
        """Returns the subscription's id."""
        response = await self.ask(
            "CreateSubscription",
            RequestedPublishingInterval=10,
            RequestedLifetimeCount=lifetime,
            RequestedMaxKeepAliveCount=1,
            PublishingEnabled=True,
        )
        number = response.Parameters.SubscriptionId
        if items:
            assert set(await self.monitor(number, *items)) == {"Good"}
        return number

    async def monitor(self, subscription, *items):
        response = await self.ask("CreateMonitoredItems", SubscriptionId=subscription, ItemsToCreate=list(items))
        return [each.StatusCode.name for each in response.Results]

    async def publish(self):
        """What the next message holds, which is nothing for a keep-alive."""
        return (await self.ask("Publish")).Parameters.NotificationMessage.NotificationData

    async def notification(self):
        while not (data := await self.publish()):
            pass
        return data[0]

    async def transfer(self, subscription, initial_values=False):
        response = await self.ask(
            "TransferSubscriptions", SubscriptionIds=[subscription], SendInitialValues=initial_values
        )
        return response.Parameters.Results[0]
