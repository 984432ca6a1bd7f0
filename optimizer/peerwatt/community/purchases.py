"""Which roofs and batteries a purchase pays for, and so what it costs."""

from peerwatt.community.indicator_keys import Investment, Purchase
from peerwatt.community.model import Community
from peerwatt.community.spec import SHARED_STORAGE, CommunitySpec
from peerwatt.errors import InputError, suggest
from peerwatt.messages import at_key, key_name, message


def sizes_bought(spec: CommunitySpec, item: Purchase) -> dict[str, float]:
    """Return the kWp or the kWh that a purchase's cost follows, by the party that has them.

    They are its owner's. Without an owner, they are the shared battery, or else all that no other purchase names.
    """
    if item.cost is not None or spec.investment is None:
        return {}
    is_roof = item.cost_per_kwp is not None
    if is_roof:
        sizes = {m.id: sum(roof.kwp for roof in m.roofs) for m in spec.members if m.roofs}
    else:
        sizes = {m.id: m.battery.capacity_kwh for m in spec.members if m.battery}
    if item.owner in sizes:
        return {item.owner: sizes[item.owner]}
    if not is_roof and spec.shared_storage:
        return {SHARED_STORAGE: spec.shared_storage.capacity_kwh}
    alike = [
        i for i in spec.investment.equipment.values() if i.cost is None and (i.cost_per_kwp is not None) == is_roof
    ]
    named = {other.owner for other in alike}
    return {} if item.owner else {member: size for member, size in sizes.items() if member not in named}


def priced(spec: CommunitySpec, investment: Investment) -> Investment:
    """Return the investment with each `cost` worked out. What has no size is not bought, and needs no upkeep."""
    equipment = {}
    for name, item in investment.equipment.items():
        if item.cost is not None:
            equipment[name] = item
        elif size := sum(sizes_bought(spec, item).values()):
            equipment[name] = item.model_copy(update={"cost": size * (item.cost_per_kwp or item.cost_per_kwh or 0)})
    return investment.model_copy(update={"equipment": equipment})


def resized(item: Purchase, scale: float) -> Purchase:
    """Return a purchase of `scale` times the size. Its upkeep and its replacement follow."""
    keys = ("cost", "replacement_cost", "yearly_cost")
    return item.model_copy(update={key: scale * cost for key in keys if (cost := getattr(item, key))})


def payers(spec: CommunitySpec, item: Purchase) -> dict[str, float]:
    """Return each payer's share of a purchase: its owner, the shared battery's owners, or all members equally."""
    weights = {item.owner: 1.0} if item.owner else {member.id: 1.0 for member in spec.members}
    if spec.shared_storage and item.cost_per_kwh is not None and not item.owner:
        weights = spec.shared_storage.owners or weights
    total = sum(weights.values())
    return {member: weight / total for member, weight in weights.items() if weight}


def purchase_notes(community: Community) -> list[str]:
    """Warn where a new roof is credited with what older generation saves."""
    investment = community.spec.investment
    if investment is None or investment.against != "grid":
        return []
    roofs = [item for item in investment.equipment.values() if item.cost_per_kwp is not None]
    new = {member for item in roofs for member in sizes_bought(community.spec, item)}
    is_mixed = new and any(member.generation_kw.any() for member in community.members if member.id not in new)
    return [message("investment.older_equipment")] if is_mixed else []


def check_purchases(spec: CommunitySpec) -> None:
    """Refuse an owner who is no member, or who would pay for what earns for someone else."""
    if (investment := spec.investment) is None:
        return
    ids, storage = [member.id for member in spec.members], spec.shared_storage
    for name, item in investment.equipment.items():
        place, bought = f"investment.equipment.{name}", sizes_bought(spec, item)
        if item.owner is not None and item.owner not in ids:
            cause = message("community_keys.no_member", name=item.owner, hint=suggest(item.owner, ids))
            raise InputError(at_key(f"{place}.owner", cause))
        if item.owner and investment.against == "p2p":
            raise InputError(at_key(f"{place}.owner", message("investment.owner_against_p2p")))
        if item.cost_per_kwp is not None and not bought:
            raise InputError(at_key(f"{place}.cost_per_kwp", message("investment.no_roof")))
        if item.cost_per_kwh is not None and not bought and any(member.battery for member in spec.members):
            raise InputError(at_key(f"{place}.cost_per_kwh", message("investment.no_battery")))
        if storage and item.owner and SHARED_STORAGE in bought:
            earning = {owner for owner, weight in (storage.owners or dict.fromkeys(ids, 1)).items() if weight}
            if earning != {item.owner}:
                cause = message("investment.other_owners", owners=key_name("shared_storage.owners"))
                raise InputError(at_key(f"{place}.owner", cause))
