import pytest

from peerwatt_platform.gateway.web.asset_forms import asset_forms
from peerwatt_platform.labels import ENGLISH
from tests.gateway.helpers import of


def test_the_catalogue_names_every_key_of_every_asset():
    keys = [f"asset.{form.key}.{key}" for form in asset_forms() for key in ("title", *(f.key for f in form.fields))]
    assert [key for key in keys if key not in ENGLISH] == []


def test_a_field_takes_its_kind_from_its_key():
    fields = {(form.key, field.key): field for form in asset_forms() for field in form.fields}
    kinds = [fields["battery", key].kind for key in ("min_soc", "initial_soc", "power_kw", "grid_export")]
    assert kinds == ["share", "share", "number", "flag"]
    assert [key for key, field in fields.items() if field.signed] == [("generators", "fuel_cost")]


@pytest.mark.full
def test_a_member_enters_a_heat_pump_and_an_ordinary_charger(site):
    street, visit = site()
    member = visit("member", "bakery")
    member.follow("Equipment")
    entered = {"Electric vehicles": True, "Battery of each": 60, "Charger of each": 11}
    entered |= {"A heat pump": True, "Heat needed": 2, "Electric power": 3, "Heat that can be stored": 7}
    member.submit("Change equipment", entered)
    assets = street.operator(f"GET {of('bakery')}")["terms"]["assets"]
    assert assets["ev_fleet"]["discharge"] is False
    assert [assets["heat"][key] for key in ("demand", "power_kw", "cop", "store_kwh")] == [2, 3, 3, 7]
    assert "3 kW, with a store for 7 kWh of heat" in member.text


@pytest.mark.full
def test_the_operator_limits_a_peak_charge_to_weekday_evenings(site):
    street, visit = site()
    operator = visit("operator")
    operator.follow("Tariffs")
    operator.press("Change the tariff flat")
    operator.unfold("Monthly charges")
    operator.fill({"The peak counts only at certain times": True, "From": "16:00", "Until": "20:00"})
    operator.unfold("Only on some days")
    operator.fill({"Sat": False, "Sun": False})
    operator.press("Save")
    window = street.operator("GET /v1/tariffs")[-1]["tariff"]["peak_window"]
    assert window == {"start": "16:00:00", "end": "20:00:00", "days": [1, 2, 3, 4, 5], "months": None}
