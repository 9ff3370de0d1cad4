"""Node ids."""

import uuid
from collections.abc import Sequence

from asyncua import ua

from agent.config.values import NodeAddress

NAMESPACE = "urn:plantwatch"


def node_id(identifier: int | str | bytes | uuid.UUID, namespace: int) -> ua.NodeId:
    return ua.NodeId(identifier, namespace)  # type: ignore[arg-type]  # asyncua's hints ask for its own subclasses


def resolve(address: NodeAddress, namespaces: Sequence[str]) -> ua.NodeId | None:
    """None if the server does not have the address's namespace URI."""
    if isinstance(address.namespace, int):
        return node_id(address.identifier, address.namespace)
    return node_id(address.identifier, namespaces.index(address.namespace)) if address.namespace in namespaces else None
