"""A stock asyncua server without its unsafe defaults, for the simulator."""

import os
from datetime import datetime

from asyncua import Node, Server, ua

from agent.core.errors import PlantwatchError
from agent.security.identity import Identity
from agent.ua.addressing import node_id
from agent.ua.wire import data_value

_LARGEST_MESSAGE = 4 * 2**20
_Policy = ua.SecurityPolicyType


async def prepare(server: Server, url: str, name: str, identity: Identity, namespace: str) -> "Nodes":
    """It offers an open link and encrypted ones, to any client."""
    await server.init()
    server.set_endpoint(url)
    server.set_server_name(name)
    await server.set_application_uri(identity.uri)
    server.iserver.certificate, server.iserver.private_key = identity.certificate, identity.key
    encrypted = [each for each in _Policy if each.name.endswith("SignAndEncrypt") and "Sha256" in each.name]
    server.set_security_policy([_Policy.NoSecurity, *encrypted])
    # Otherwise the user "admin" may add and delete nodes, with any password.
    server.set_identity_tokens([ua.AnonymousIdentityToken])
    server.allow_remote_admin(False)
    server.limits.max_message_size = _LARGEST_MESSAGE
    return Nodes(server, await server.register_namespace(namespace))


async def listen(server: Server) -> None:
    try:
        await server.start()
    except OSError as error:
        raise cannot_listen(server.endpoint.geturl(), error) from None


def cannot_listen(url: str, error: OSError) -> PlantwatchError:
    cause = os.strerror(error.errno) if error.errno and error.errno > 0 else error.strerror
    return PlantwatchError(f"cannot listen on {url}: {cause}; choose another address")


class Nodes:
    """Adds nodes whose string id is their path, and writes their values."""

    def __init__(self, server: Server, namespace: int) -> None:
        self._server = server
        self._namespace = namespace
        self._types: dict[str, tuple[ua.NodeId, ua.VariantType]] = {}

    async def add_object(self, name: str, description: str = "") -> None:
        await self._describe(await self._server.nodes.objects.add_object(self._id(name), self._name(name)), description)

    async def add_variable(
        self, parent: str, name: str, kind: ua.VariantType, description: str = "", *, writable: bool = False
    ) -> None:
        path = f"{parent}.{name}"
        node = await self._node(parent).add_variable(self._id(path), self._name(name), ua.get_default_value(kind), kind)
        self._types[path] = (node.nodeid, kind)
        await self._describe(node, description)
        if writable:
            await node.set_writable()

    async def write(self, path: str, value: object, time: datetime, status: int = ua.StatusCodes.Good) -> None:
        node, kind = self._types[path]
        variant = ua.Variant() if value is None else ua.Variant(value, kind)
        await self._server.write_attribute_value(node, data_value(variant, status, time, time))

    def read(self, path: str) -> object:
        variant = self._server.read_attribute_value(self._types[path][0]).Value
        return variant.Value if variant else None

    def _id(self, path: str) -> ua.NodeId:
        return node_id(path, self._namespace)

    def _name(self, name: str) -> ua.QualifiedName:
        return ua.QualifiedName(name, self._namespace)

    def _node(self, path: str) -> Node:
        return self._server.get_node(self._id(path))

    async def _describe(self, node: Node, description: str) -> None:
        if description:
            text = ua.DataValue(ua.Variant(ua.LocalizedText(description)))
            await self._server.write_attribute_value(node.nodeid, text, ua.AttributeIds.Description)
