"""What test_one_module.py runs, on a copy of the library that has the toys."""

import csv
import json
import sys
from pathlib import Path

from peerwatt_platform.cli import main
from tests.gateway.helpers import DAY, MONDAY, open_street
from tests.helpers import write_community

folder, seen = Path(sys.argv[1]), {}
members = [{"id": "farm", "pump": {"power_kw": 2}}, {"id": "roof", "generation": "sun"}]
file = write_community(folder / "run", members, {"sun": [0, 5, 5]}, market={"pricing": "toy-rule"})
main(["run", str(file), "--out", str(folder / "out"), "--no-ledger"])
with (folder / "out/schedule.csv").open(encoding="utf-8-sig") as table:
    seen["column"] = [float(row["pump_kw"]) for row in csv.DictReader(table) if row["member"] == "farm"]
seen["farm"] = json.loads((folder / "out/result.json").read_text())["members"]["farm"]

with open_street(folder / "live", keys={"market": {"pricing": "toy-rule"}}) as street:
    bakery = street.member("bakery")
    bakery("PUT /v1/members/bakery/assets", {"pump": {"power_kw": 2}})
    seen["refusal"] = bakery("PUT /v1/members/bakery/assets", {"pump": {"power_kw": -2}}, status=422)["detail"]
    seen["form"] = bakery("GET /pages/asset_forms.json")[-1]
    street.forecast(MONDAY)
    street.go(MONDAY - DAY, 19)
    seen["schedule"] = bakery(f"GET /v1/members/bakery/schedules/{MONDAY}")
(folder / "seen.json").write_text(json.dumps(seen))
