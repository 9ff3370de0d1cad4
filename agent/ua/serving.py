"""An asyncua server without its unsafe defaults, and the few kinds of node that we add to it."""

import os
from collections.abc import Awaitable, Callable, Sequence
from datetime import datetime

from asyncua import Node, Server, ua

from agent.core.errors import PlantwatchError
from agent.ua.addressing import node_id

Handler = Callable[..., Awaitable[ua.CallMethodResult]]
_OWN_REFERENCES = 2
"""A node's first references: to its parent and its type."""
_LARGEST_MESSAGE = 4 * 2**20


async def prepare(server: Server, url: str, name: str, application_uri: str, namespace: str) -> "Nodes":
    await server.init()
    server.set_endpoint(url)
    server.set_server_name(name)
    await server.set_application_uri(application_uri)
    server.set_security_policy([ua.SecurityPolicyType.NoSecurity])
    # Otherwise the user "admin" may add and delete nodes, with any password.
    server.set_identity_tokens([ua.AnonymousIdentityToken])
    server.allow_remote_admin(False)
    server.limits.max_message_size = _LARGEST_MESSAGE
    return Nodes(server, await server.register_namespace(namespace))


async def listen(server: Server) -> None:
    try:
        await server.start()
    except OSError as error:
        cause = os.strerror(error.errno) if error.errno and error.errno > 0 else error.strerror
        raise PlantwatchError(f"cannot listen on {server.endpoint.geturl()}: {cause}; choose another address") from None


def text_argument(name: str, description: str) -> ua.Argument:
    text = node_id(ua.ObjectIds.String, 0)
    return ua.Argument(Name=name, DataType=text, ValueRank=-1, Description=ua.LocalizedText(description))


class Nodes:
    """Adds nodes whose string id is their path, and writes their values."""

    def __init__(self, server: Server, namespace: int) -> None:
        self._server = server
        self._namespace = namespace
        self._types: dict[str, tuple[ua.NodeId, ua.VariantType]] = {}

    async def add_object(self, parent: str | None, name: str, description: str = "", *, folder: bool = False) -> str:
        path = name if parent is None else f"{parent}.{name}"
        owner = self._server.nodes.objects if parent is None else self._node(parent)
        add = owner.add_folder if folder else owner.add_object
        # asyncua compares a new node with all its siblings, which takes minutes among 10,000. Paths are unique anyway.
        record = self._server.iserver.aspace[owner.nodeid]
        earlier = record.references
        record.references = earlier[:_OWN_REFERENCES]
        kept = len(record.references)
        try:
            await self._describe(await add(self._id(path), self._name(name)), description)
        finally:
            earlier += record.references[kept:]
            record.references = earlier
        return path

    async def add_variable(
        self, parent: str, name: str, kind: ua.VariantType, description: str = "", *, writable: bool = False
    ) -> None:
        path = f"{parent}.{name}"
        node = await self._node(parent).add_variable(self._id(path), self._name(name), ua.get_default_value(kind), kind)
        self._types[path] = (node.nodeid, kind)
        await self._describe(node, description)
        if writable:
            await node.set_writable()

    async def add_method(self, parent: str, name: str, handler: Handler, inputs: Sequence[ua.Argument]) -> None:
        outputs = [text_argument("Result", "What was done, or why not")]
        await self._node(parent).add_method(self._id(f"{parent}.{name}"), self._name(name), handler, inputs, outputs)

    async def write(self, path: str, value: object, time: datetime, status: int = ua.StatusCodes.Good) -> None:
        node, kind = self._types[path]
        variant = ua.Variant() if value is None else ua.Variant(value, kind)
        data = ua.DataValue(variant, ua.StatusCode(status), time, time)  # type: ignore[arg-type]
        await self._server.write_attribute_value(node, data)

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
