"""Requests made up from the API's own description."""

import re

import pytest
import schemathesis
from hypothesis import HealthCheck, Phase, given, settings
from schemathesis import GenerationMode
from schemathesis.checks import not_a_server_error
from schemathesis.specs.openapi.checks import response_schema_conformance

from peerwatt_platform.gateway.mail import smtp
from tests.gateway.helpers import DAY, MONDAY, at, open_street

# Made-up names and days rarely exist, so every other request is pointed at ones that do.
REAL = {"member": "bakery", "day": str(MONDAY), "from_day": "2025-07-10", "month": "2025-06", "number": 1}


@pytest.fixture(autouse=True)
def no_mail_leaves(monkeypatch):
    """The requests make up mail servers too."""

    def refuse(server):
        raise smtp.NotSent("no mail leaves this test")

    monkeypatch.setattr(smtp, "connect", refuse)


@pytest.mark.full
def test_schemathesis_finds_no_server_error(tmp_path, database):
    with open_street(tmp_path, challenge_hours=0, database=database) as street:
        street.forecast(MONDAY)
        street.go(MONDAY - DAY, 18)
        street.clock.set(at(MONDAY + DAY, 1))
        street.meter(MONDAY)
        street.go(MONDAY + DAY, 1)
        schema = schemathesis.openapi.from_dict(street.http.get("/openapi.json").json())
        statuses = []
        for operation in (result.ok() for result in schema.get_all_operations()):
            role = operation.definition.raw.get("x-roles", ["operator"])[0]
            for mode in GenerationMode:
                if mode is GenerationMode.POSITIVE or operation.body or re.search("{", operation.path):
                    caller = street.as_(role, "bakery" if role == "member" else None)
                    try_operation(operation, caller, mode, statuses)
        assert {200, 404, 409, 422} <= set(statuses)


def try_operation(operation, caller, mode, statuses):
    @settings(
        max_examples=12,
        derandomize=True,
        database=None,
        deadline=None,
        phases=[Phase.generate],
        suppress_health_check=list(HealthCheck),
    )
    @given(operation.as_strategy(generation_mode=mode))
    def attempt(case):
        if len(statuses) % 2:
            case.path_parameters = {name: REAL.get(name, value) for name, value in case.path_parameters.items()}
        request = case.as_transport_kwargs(base_url="http://testserver")
        headers = {k: str(v).encode("latin-1") for k, v in request["headers"].items() if k.lower() != "authorization"}
        body = {"content": request["data"]} if isinstance(request.get("data"), bytes | str) else {}
        response = caller.request(
            request["method"], request["url"], request.get("json"), headers, params=request.get("params"), **body
        )
        statuses.append(response.status_code)
        case.validate_response(response, checks=[not_a_server_error, response_schema_conformance])

    attempt()
