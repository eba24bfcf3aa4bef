"""Holds a server's answers against its own OpenAPI document."""

import re
from typing import Any

from jsonschema import Draft202012Validator
from support import Response


def closed(schema: Any) -> Any:
    """Forbids the fields that a schema does not list, so that one which is missing from the document is noticed."""
    if isinstance(schema, list):
        return [closed(item) for item in schema]
    if not isinstance(schema, dict):
        return schema
    inner = {name: closed(value) for name, value in schema.items()}
    return {"additionalProperties": False} | inner if "properties" in schema else inner


class Contract:
    def __init__(self, document: Any) -> None:
        self.document, schemas = document, document["components"]["schemas"]
        # Each kind of event has further fields.
        self.components = {"schemas": closed(schemas) | {"Event": schemas["Event"]}}

    def validate(self, value: object, schema: Any) -> None:
        whole = schema | {"components": self.components}
        Draft202012Validator(whole, format_checker=Draft202012Validator.FORMAT_CHECKER).validate(value)

    def validate_as(self, value: object, name: str) -> None:
        self.validate(value, {"$ref": f"#/components/schemas/{name}"})

    def check(self, response: Response) -> None:
        kind, path = response.headers["Content-Type"], response.path.partition("?")[0]
        if response.status >= 400:
            assert kind == "application/problem+json", response
            self.validate_as(response.json, "Problem")
            assert response.json["status"] == response.status and response.json["detail"], response
            assert ("Retry-After" in response.headers) == (response.status in (429, 503)), response
        elif path.startswith(("/api/", "/hooks/")) and path != "/api/v1/openapi.json":
            routes = [route for route in self.document["paths"] if re.fullmatch(re.sub("{.*?}", "[^/]+", route), path)]
            operation = self.document["paths"][min(routes, key=lambda route: route.count("{"))][response.method.lower()]
            content = operation["responses"][str(response.status)].get("content")
            assert bool(content) == bool(response.body), response
            assert not content or kind in content, response
            if kind == "application/json":
                self.validate(response.json, content[kind]["schema"])
