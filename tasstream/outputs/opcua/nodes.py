"""A plane's variables as nodes of the server's address space."""

from collections.abc import Iterable
from datetime import UTC, datetime

from asyncua import Node, Server, ua

from tasstream.outputs.opcua.variables import Variable

NAMESPACE = "urn:tasstream"
_UNITS_NAMESPACE = "http://www.opcfoundation.org/UA/units/un/cefact"
_UNIT_CODES = {"K": b"KEL", "cm": b"CMT", "1": b"C62"}  # of UNECE Recommendation 20
_LATEST_S = 2.5e11  # the year 9892; an OPC UA time ends with 9999


class PlaneNodes:
    """A node is made when its variable is first written. Its id is its path, joined by dots."""

    def __init__(self, server: Server, namespace: int, name: str) -> None:
        self._server, self._namespace, self._name = server, namespace, name
        self._nodes: dict[tuple[str, ...], Node] = {(): server.nodes.objects}

    async def write(self, variables: Iterable[Variable]) -> None:
        now = datetime.now(UTC)
        for variable in variables:
            path = (self._name, *variable.path)
            node = self._nodes.get(path) or await self._add_variable(path, variable)
            status = ua.StatusCode(getattr(ua.StatusCodes, variable.trust.value))
            t = variable.t
            measured = (
                now if t is None or not 0 <= t < _LATEST_S else datetime.fromtimestamp(t, UTC)
            )
            value = ua.Variant() if status.is_bad() else _variant(variable)
            data = ua.DataValue(value, status, SourceTimestamp=measured, ServerTimestamp=now)
            await self._server.write_attribute_value(node.nodeid, data)

    def _names(self, path: tuple[str, ...]) -> tuple[ua.NodeId, ua.QualifiedName]:
        return ua.NodeId(".".join(path), self._namespace), ua.QualifiedName(
            path[-1], self._namespace
        )

    async def _object(self, path: tuple[str, ...]) -> Node:
        if path not in self._nodes:
            parent = await self._object(path[:-1])
            self._nodes[path] = await parent.add_object(*self._names(path))
        return self._nodes[path]

    async def _add_variable(self, path: tuple[str, ...], variable: Variable) -> Node:
        parent, kind = await self._object(path[:-1]), ua.VariantType[variable.kind]
        node = self._nodes[path] = await parent.add_variable(
            *self._names(path), ua.get_default_value(kind), kind
        )
        if variable.rank:
            await node.write_value_rank(variable.rank)
            await node.write_array_dimensions([0] * variable.rank)
        if code := _UNIT_CODES.get(variable.units or ""):
            text = ua.LocalizedText(variable.units)
            units = ua.EUInformation(_UNITS_NAMESPACE, int.from_bytes(code), text, text)
            node_id, _ = self._names((*path, "EngineeringUnits"))
            await node.add_property(node_id, ua.QualifiedName("EngineeringUnits", 0), units)
        return node


def _variant(variable: Variable) -> ua.Variant:
    kind = ua.VariantType[variable.kind]
    if not variable.rank:
        return ua.Variant(variable.value, kind)
    dimensions = list(variable.value.shape) if variable.rank > 1 else None
    return ua.Variant(variable.value.ravel().tolist(), kind, dimensions, is_array=True)
