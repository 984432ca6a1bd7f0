"""The report's sections, in order."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

from markupsafe import Markup

from peerwatt import __version__
from peerwatt.studies.study import Study
from peerwatt_platform.report import kit
from peerwatt_platform.report.batteries import batteries_section
from peerwatt_platform.report.bills import bills_section
from peerwatt_platform.report.energy import energy_section
from peerwatt_platform.report.flows import settled_flows
from peerwatt_platform.report.indicators import indicators_section, investment_section
from peerwatt_platform.report.network import network_section
from peerwatt_platform.report.overview import headline, key_figures, notes_section, saving_section
from peerwatt_platform.report.pairs import pairs_section
from peerwatt_platform.report.prices import LocalPrices, prices_section
from peerwatt_platform.report.receipts import ledger_section
from peerwatt_platform.report.replay import replay_section
from peerwatt_platform.report.resilience import sections as resilience_sections
from peerwatt_platform.report.words import period_text

if TYPE_CHECKING:
    from peerwatt_platform.ledger.recorded import Recorded


def write_report(path: Path, study: Study, result: dict[str, Any], ledger: "Recorded | None") -> None:
    """Write one self-contained page. The same study, result and ledger give the same bytes."""
    path.write_bytes(render(study, result, ledger).encode())


def render(study: Study, result: dict[str, Any], ledger: "Recorded | None") -> str:
    """Return a run's report as one HTML page."""
    community, timeline = study.community, study.community.timeline
    flows, prices = settled_flows(study), LocalPrices.of(study)
    balances_micro = ledger.balances_micro if ledger else study.settlement.balances_micro()
    sections = [
        key_figures(result, flows, prices),
        notes_section(result, timeline, foresight=study.assumes_foresight),
        replay_section(study.replay, result["currency"], site_meter=study.community.market.site_meter)
        if study.replay
        else saving_section(result, shared_meter=community.shared_meter is not None),
        bills_section(study, result, balances_micro),
        energy_section(study, flows),
        prices_section(study, prices),
        batteries_section(study),
        network_section(study),
        pairs_section(study),
        indicators_section(result),
        investment_section(result, timeline),
        *resilience_sections(community, study.faults, study.findings),
        ledger_section(ledger, result["currency"]),
    ]
    credit = community.spec.credit and kit.paragraph(f"Data: {community.spec.credit}")
    made = kit.paragraph(
        f"Made by Peerwatt {__version__} from {kit.counted(timeline.count, 'interval')} of "
        f"{kit.counted(timeline.step_minutes, 'minute')}. Times are local to {timeline.timezone}."
    )
    return kit.page(
        result["name"],
        sections,
        subtitle=f"{period_text(timeline)} · {kit.counted(len(community.members), 'member')}",
        headline=headline(result),
        footer=Markup().join([credit, made]),
    )
