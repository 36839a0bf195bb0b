"""An old billing system: our own rules, on edited tariff files."""

import json
import re

from lifecycle import parse_event
from lifecycle.reference import shipped_reference
from lifecycle.reference_items import TariffVersion
from projections.contracts.simulation import Simulation
from tests.support.events import as_bytes, as_json


def tariff_text(plan):
    return next(v.text for (name, _), v in shipped_reference().sources.items() if name == plan)


def with_setting(text, setting, value):
    section, key = setting.split(".")
    before, head, rest = text.partition(f"\n[{section}]\n")
    own, bracket, after = rest.partition("\n[")
    own = re.sub(rf"(?m)^{key} = .*\n", "", own)
    return f"{before}{head}{key} = {json.dumps(value)}\n{own}{bracket}{after}"


def bills_under(*texts, events):
    simulation = Simulation(shipped_reference().plus(map(TariffVersion.of, texts)))
    for data in as_bytes(events):
        simulation.add(parse_event(data))
    return [bill for view in simulation.views() for bill in as_json(view)["bills"]]
