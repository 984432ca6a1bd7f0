"""Value sizes of roof and battery, and find the best.

Replaying a year takes twenty times as long as scheduling it with perfect foresight. So each battery is first valued
with foresight. The best is replayed, the others keep the share of their saving that it kept, and that is repeated until
the best size is one that needs no estimate.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

from peerwatt.community.model import Community
from peerwatt.operation.unsteered import unsteered_plan
from peerwatt.schedule.grid_costs import total_cost
from peerwatt.schedule.planner import plan_for
from peerwatt.schedule.state import State
from peerwatt.settlement.terms import settled_design
from peerwatt.studies.investment import returns
from peerwatt.studies.member_savings import MemberSavings, costs_by_member
from peerwatt.studies.planning.project import Project
from peerwatt.studies.planning.result import Size
from peerwatt.studies.replay import replay_study
from peerwatt.studies.study import Study, run_study

# A battery that saves less than this in a year has no share worth stating.
_LEAST_SAVING = 0.01


@dataclass(frozen=True, eq=False)
class Played:
    """One size, settled as a live market would settle it."""

    study: Study
    by_member: MemberSavings

    @property
    def saving(self) -> float:
        return sum(self.by_member.saving.values())


def needs_replay(community: Community) -> bool:
    """Return whether anything is steered, so that foresight would flatter it."""
    return bool(community.spec.shared_storage) or any(member.spec.flexible for member in community.members)


class Valuer:
    """Values one project's sizes against today: each member alone, and without the new equipment."""

    def __init__(self, project: Project, tell: Callable[[str], None]) -> None:
        self.project, self._tell = project, tell
        today = project.at(0, 0)[0]
        self._before = costs_by_member(today, replace(unsteered_plan(today, State()), design="alone"))
        self._foreseen_costs: dict[tuple[float, float], float] = {}

    def play(self, kwp: float, battery_kwh: float) -> Played:
        community, investment = self.project.at(kwp, battery_kwh)
        if needs_replay(community):
            study = replay_study(community, community.timeline.local(0).date(), progress=self._tell)
        else:
            study = run_study(community)
        return Played(study, MemberSavings(community, investment, study.settlement, self._before))

    def perfect_saving(self, kwp: float, battery_kwh: float) -> float:
        """Return what a battery adds to a roof if the whole year is known in advance."""
        if not battery_kwh:
            return 0
        for size in {(kwp, 0), (kwp, battery_kwh)} - self._foreseen_costs.keys():
            self._foreseen_costs[size] = _foreseen_cost(self.project.at(*size)[0])
        return self._foreseen_costs[kwp, 0] - self._foreseen_costs[kwp, battery_kwh]

    def size(self, kwp: float, battery_kwh: float, saving: float, *, estimated: bool = False) -> Size:
        investment = self.project.at(kwp, battery_kwh)[1]
        found = returns(investment, saving)
        figures = {"outlay": found["outlay"], "yearly_saving": saving, "npv": found["npv"]}
        return Size(kwp=kwp, battery_kwh=battery_kwh, estimated=estimated, **figures)


def _foreseen_cost(community: Community) -> float:
    return total_cost(community, plan_for(community, settled_design(community)))


@dataclass(frozen=True, eq=False)
class Search:
    sizes: list[Size]
    best: Size
    played: Played
    # The share of its perfect saving that the battery replayed last kept, and that the best one kept.
    kept: float
    best_kept: float


def search(valuer: Valuer, sizes: Sequence[tuple[float, float]], step: Callable[[], None]) -> Search:
    """Return each size's worth, and the best as played. `step` is called once for each size."""
    savings: dict[tuple[float, float], float] = {}
    perfect: dict[tuple[float, float], float] = {}
    # A study is large, so only the best so far is held.
    leader: dict[tuple[float, float], Played] = {}

    def valued(size: tuple[float, float], kept: float = 1) -> Size:
        if size in savings:
            return valuer.size(*size, savings[size])
        return valuer.size(*size, savings[size[0], 0] + kept * perfect[size], estimated=True)

    def play(size: tuple[float, float]) -> None:
        played = valuer.play(*size)
        savings[size] = played.saving
        if size in sizes and all(valued(size).npv > valued(other).npv for other in leader):
            leader.clear()
            leader[size] = played

    def kept_at(size: tuple[float, float]) -> float:
        return (savings[size] - savings[size[0], 0]) / perfect[size] if perfect[size] > _LEAST_SAVING else 1

    for kwp, battery_kwh in sizes:
        if (kwp, 0) not in savings:
            play((kwp, 0))
        perfect[kwp, battery_kwh] = valuer.perfect_saving(kwp, battery_kwh)
        step()
    # Even where no battery pays, one is replayed, so that no figure rests on foresight alone.
    kept, candidates = 1.0, [size for size in sizes if size[1]] or sizes
    while (promising := max(candidates, key=lambda size: valued(size, kept).npv)) not in savings:
        play(promising)
        kept, candidates = kept_at(promising), sizes
    best, played = leader.popitem()
    return Search([valued(size, kept) for size in sizes], valued(best), played, kept, kept_at(best))
