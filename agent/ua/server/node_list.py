"""The address space as files, for engineering a SCADA while the daemon is not running."""

import csv
from typing import TextIO
from xml.etree import ElementTree

from asyncua import ua

from agent.core.text import as_cell
from agent.ua.addressing import NAMESPACE
from agent.ua.server.model import Member, Node
from agent.ua.server.space import Space
from agent.ua.wire import Ids

_HEAD = f"""\
<?xml version="1.0" encoding="utf-8"?>
<UANodeSet xmlns="http://opcfoundation.org/UA/2011/03/UANodeSet.xsd" xmlns:uax="http://opcfoundation.org/UA/2008/02/Types.xsd">
  <NamespaceUris><Uri>{NAMESPACE}</Uri></NamespaceUris>
  <Models>
    <Model ModelUri="{NAMESPACE}" Version="1.0.0" PublicationDate="2026-01-01T00:00:00Z">
      <RequiredModel ModelUri="http://opcfoundation.org/UA/" Version="1.04" PublicationDate="2019-05-01T00:00:00Z"/>
    </Model>
  </Models>
  <Aliases/>
"""
_COLUMNS = ("NodeId", "Class", "DataType", "Access", "Role", "Unit", "Description")


def write_csv(space: Space, out: TextIO) -> None:
    """Objects, plain variables and methods. What Part 9 defines inside a condition is left to the NodeSet."""
    writer = csv.writer(out, lineterminator="\n")
    writer.writerow(_COLUMNS)
    for node in space.nodes():
        member = node.member
        if member is not None and member.standard:
            continue
        is_variable = node.node_class is ua.NodeClass.Variable
        unit = next(
            (each.read(None) for each in (member.members if member else ()) if each.name == "EngineeringUnits"), None
        )
        writer.writerow(
            [
                f"nsu={NAMESPACE};s={node.path}",
                node.node_class.name,
                ua.ObjectIdNames.get(member.data_type if member else node.type_definition, ""),
                "" if member is None else "call" if not is_variable else "write" if member.act else "read",
                member.role.name.lower() if member else "",
                as_cell(unit.DisplayName.Text or "") if isinstance(unit, ua.EUInformation) else "",
                as_cell(node.description),
            ]
        )


def write_nodeset(space: Space, out: TextIO) -> None:
    out.write(_HEAD)
    for node in space.nodes():
        element = _element(space, node)
        ElementTree.indent(element, level=1)  # asyncua's importer drops a value that has no white space in it
        out.write(f"  {ElementTree.tostring(element, 'unicode')}\n")
    out.write("</UANodeSet>\n")


def _text(text: str) -> str:
    """XML cannot hold control characters, not even escaped."""
    return "".join(each if each.isprintable() or each == "\n" else " " for each in text)


def _id(target: Node | int) -> str:
    return f"i={target}" if isinstance(target, int) else f"ns=1;s={_text(target.path)}"


def _element(space: Space, node: Node) -> ElementTree.Element:
    member, name = node.member, _text(node.browse_name.Name)
    element = ElementTree.Element(
        f"UA{node.node_class.name}",
        NodeId=_id(node),
        BrowseName=f"1:{name}" if node.browse_name.NamespaceIndex else name,
    )
    ElementTree.SubElement(element, "DisplayName").text = name
    if node.description:
        ElementTree.SubElement(element, "Description").text = _text(node.description)
    references = ElementTree.SubElement(element, "References")
    for link in space.links(node):
        reference = ElementTree.SubElement(references, "Reference", ReferenceType=_id(link.reference))
        reference.text = _id(link.target)
        if not link.forward:
            reference.set("IsForward", "false")
            if member is not None:
                element.set("ParentNodeId", _id(link.target))
    if member is None and node.thing.notifies:
        element.set("EventNotifier", "5")
    if member is not None and member.declarations:
        element.set("MethodDeclarationId", _id(member.declarations[-1]))
    if member is not None and member.node_class is ua.NodeClass.Variable:
        _describe_variable(element, member)
    return element


def _describe_variable(element: ElementTree.Element, member: Member) -> None:
    element.set("DataType", _id(member.data_type))
    if member.act is not None:
        element.attrib |= {"AccessLevel": "3", "UserAccessLevel": "3"}
    value = member.read(None) if member.data_type in (Ids.Argument, Ids.EUInformation) else None
    if isinstance(value, ua.EUInformation):
        shown = {"Text": value.DisplayName.Text}
        fields = {
            "NamespaceUri": value.NamespaceUri,
            "UnitId": value.UnitId,
            "DisplayName": shown,
            "Description": shown,
        }
        _structure(ElementTree.SubElement(element, "Value"), "EUInformation", fields)
    elif isinstance(value, list):
        element.attrib |= {"ValueRank": "1", "ArrayDimensions": str(len(value))}
        items = ElementTree.SubElement(ElementTree.SubElement(element, "Value"), "uax:ListOfExtensionObject")
        for each in value:
            kind, about = {"Identifier": _id(each.DataType.Identifier)}, {"Text": each.Description.Text}
            _structure(items, "Argument", {"Name": each.Name, "DataType": kind, "ValueRank": -1, "Description": about})


def _structure(parent: ElementTree.Element, kind: str, fields: object) -> None:
    encoding = {"Identifier": _id(getattr(Ids, f"{kind}_Encoding_DefaultXml"))}
    _fill(parent, {"ExtensionObject": {"TypeId": encoding, "Body": {kind: fields}}})


def _fill(parent: ElementTree.Element, content: object) -> None:
    if not isinstance(content, dict):
        parent.text = _text(str(content))
        return
    for name, inner in content.items():
        _fill(ElementTree.SubElement(parent, f"uax:{name}"), inner)
