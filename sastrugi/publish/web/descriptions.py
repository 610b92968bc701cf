"""Describe a service's parameters to its clients, in WADL and OpenAPI."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any
from xml.sax.saxutils import quoteattr

from sastrugi.publish.web.parameters import Parameter

# By the kind of parameter. The other kinds are strings.
_XSD_TYPES = {"time": "dateTime", "number": "double", "count": "int", "flag": "boolean"}
_OPENAPI_TYPES = {"number": "number", "count": "integer", "flag": "boolean"}


def wadl(base: str, methods: Sequence[str], known: Sequence[Parameter]) -> str:
    """The document ``application.wadl`` of the service at the URL `base`."""
    listed = "".join(map(_wadl_parameter, known))
    queries = "".join(_wadl_query(name, listed) for name in methods)
    return (
        '<?xml version="1.0" encoding="UTF-8"?>\n'
        '<application xmlns="http://wadl.dev.java.net/2009/02" '
        'xmlns:xs="http://www.w3.org/2001/XMLSchema">\n'
        f"<resources base={quoteattr(base)}>\n"
        f"{queries}"
        '<resource path="version"><method name="GET"/></resource>\n'
        '<resource path="application.wadl"><method name="GET"/></resource>\n'
        "</resources></application>\n"
    )


def openapi(known: Sequence[Parameter]) -> dict[str, Any]:
    """What a method's entry in ``/openapi.json`` says of its parameters."""
    return {"parameters": [_openapi_parameter(parameter) for parameter in known]}


def _wadl_query(name: str, listed: str) -> str:
    get = f'<method name="GET" id="{name}"><request>\n{listed}</request></method>'
    body = '<representation mediaType="text/plain"/>'
    post = f'<method name="POST"><request>{body}</request></method>'
    return f'<resource path="{name}">{get}{post}</resource>\n'


def _wadl_parameter(parameter: Parameter) -> str:
    xsd_type = _XSD_TYPES.get(parameter.kind, "string")
    attributes = f'name="{parameter.name}" style="query" type="xs:{xsd_type}"'
    options = ""
    if parameter.kind == "choice":
        attributes += f' default="{parameter.default}"'
        options = "".join(f'<option value="{option}"/>' for option in parameter.options)
    return f"<param {attributes}>{options}</param>\n"


def _openapi_parameter(parameter: Parameter) -> dict[str, Any]:
    description = parameter.expectation
    if parameter.short:
        description += f" (short: {parameter.short})"
    schema: dict[str, Any] = {"type": _OPENAPI_TYPES.get(parameter.kind, "string")}
    if parameter.kind == "choice":
        schema["enum"] = list(parameter.options)
    return {"name": parameter.name, "in": "query", "description": description, "schema": schema}
