"""What members read in place of the names in the files."""

from datetime import datetime, time, timedelta

from peerwatt.community.spec import DNO, SHARED_STORAGE
from peerwatt.timeline import Timeline

LINE_NAMES = {
    "energy": "Energy from the grid",
    "network_fee": "Network fee",
    "peak_charge": "Peak charge",
    "fixed_charge": "Fixed charge",
    "export": "Sold to the grid",
    "local_fee": "Local network fee",
    "operating": "Fuel, shifting and wear",
    "storage_costs": "Shared battery's costs",
    "bought": "Bought from neighbours",
    "sold": "Sold to neighbours",
    "storage_share": "Shared battery's result",
    "zone_share": "Share of the zone's result",
    "carbon_credit": "Carbon credit",
    "guarantee": "Guarantee",
    "compensation": "Outage compensation",
    "network_operator": "From the network operator",
}
DESIGN_NAMES = {"alone": "Each alone", "p2p": "Trading", "p2p_storage": "Trading + shared battery"}
PRICE_RULES = {
    "mid-market": "Local energy costs halfway between the buyers' grid price and the sellers' export price.",
    "lowest-tariff": "Local energy costs the lowest grid price among its buyers, less the transmission tariff.",
    "distance": "The nearer the seller, the closer the price is to the export price instead of the grid price.",
    "shadow-price": "Each buyer pays what one more kWh would have cost it alone.",
    "discount": "Each buyer pays its own grid price, less a discount.",
    "supply-demand-ratio": "The price falls from the grid price to the export price as local supply meets demand.",
    "marginal": "The price is what one more kWh would have been worth to the community.",
}
ALLOCATIONS = {
    "scheduled": "Members trade what was planned, as far as their meters bear it out.",
    "proportional": "Any surplus is shared in proportion to what each member draws at that moment.",
    "static": "Each member may take a fixed share of any surplus.",
    "zone": "Members are served in order of priority.",
}


def line_name(line: str) -> str:
    return LINE_NAMES.get(line, line.replace("_", " ").capitalize())


def party_name(party: str) -> str:
    return {SHARED_STORAGE: "Shared battery", DNO: "Network operator"}.get(party, party)


def period_text(timeline: Timeline) -> str:
    """Whole days as '3 to 9 June 2024'; otherwise with the clock times."""
    start, end = timeline.local(0), timeline.local(timeline.count)
    if start.time() != time() or end.time() != time():
        same_day = start.date() == end.date()
        return f"{_day(start)}, {start:%H:%M} to {'' if same_day else _day(end) + ', '}{end:%H:%M}"
    last = end - timedelta(days=1)
    if start.date() == last.date():
        return _day(start)
    if start.year != last.year:
        return f"{_day(start)} to {_day(last)}"
    return f"{start.day}{'' if start.month == last.month else f' {start:%B}'} to {_day(last)}"


def _day(moment: datetime) -> str:
    return f"{moment.day} {moment:%B %Y}"
