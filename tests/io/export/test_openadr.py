import jsonschema
import numpy as np
import pytest

from fastdsm.errors import InputError
from fastdsm.io.export import Homes, price_events
from tests.io.export.plans import IDS, congested, dated, solved
from tests.io.export.test_ocpp import MIDNIGHTS, span_of


def record(required, **optional):
    properties = required | optional
    return {
        "type": "object",
        "required": list(required),
        "properties": properties,
        "additionalProperties": False,
    }


def several(items):
    return {"type": "array", "items": items, "minItems": 1}


def text(pattern="."):
    return {"type": "string", "pattern": pattern, "maxLength": 128}


# The fields that OpenADR 3.0 requires of an event, and the optional ones that are sent. The Python
# packages for it ship no schema.
EVENT = record(
    {
        "programID": text("^[a-zA-Z0-9_-]+$"),
        "intervals": several(
            record(
                {
                    "id": {"type": "integer"},
                    "payloads": several(
                        record(
                            {
                                "type": text(),
                                "values": several({"type": "number"}) | {"maxItems": 1},
                            }
                        )
                    ),
                }
            )
        ),
    },
    eventName=text(),
    targets=several(record({"type": text(), "values": several(text())})),
    intervalPeriod=record(
        {"start": text(r"^\d{4}-\d\d-\d\dT\d\d:\d\d:\d\dZ$")}, duration=text(r"^PT\d+[HMS]$")
    ),
    payloadDescriptors=several(
        record(
            {"payloadType": {"enum": ["PRICE", "EXPORT_PRICE"]}},
            objectType={"const": "EVENT_PAYLOAD_DESCRIPTOR"},
            units={"const": "KWH"},
            currency=text("^[A-Z]{3}$"),
        )
    ),
)


def events(plan, program="p-1", currency="EUR"):
    return list(price_events(Homes.of(plan, 0, None), span_of(plan), program, currency))


def prices(message, name):
    payloads = [each for slot in message["payload"]["intervals"] for each in slot["payloads"]]
    return np.array([each["values"][0] for each in payloads if each["type"] == name])


@pytest.mark.parametrize("slots", MIDNIGHTS)
def test_each_household_gets_a_valid_event_with_its_own_prices(slots):
    plan = dated(congested(solved(slots)))
    odd = np.arange(slots) % 2
    for message, id_, congestion in zip(events(plan), IDS, (0.21, 0.01, 0), strict=True):
        event = message["payload"]
        jsonschema.validate(event, EVENT)
        assert event["targets"][0]["values"] == [message["household"]] == [id_]
        assert event["intervalPeriod"] == {"start": MIDNIGHTS[slots][0], "duration": "PT60M"}
        assert prices(message, "EXPORT_PRICE") == pytest.approx(plan.price + congestion * odd)
        assert prices(message, "PRICE") == pytest.approx(plan.price + congestion * odd + 0.05)


def test_without_a_fee_there_is_one_price():
    plan = dated(solved(fee=0))
    message = events(plan, currency=None)[0]
    jsonschema.validate(message["payload"], EVENT)
    assert prices(message, "PRICE") == pytest.approx(plan.price)
    assert not prices(message, "EXPORT_PRICE").size


@pytest.mark.parametrize(("name", "value"), [("program", "my program"), ("currency", "€")])
def test_what_the_specification_forbids_is_refused(name, value):
    with pytest.raises(InputError, match=name):
        events(dated(solved()), **{name: value})
