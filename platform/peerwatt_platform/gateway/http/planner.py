"""The guide's calls for those who are still planning. They are no public API."""

from datetime import date

from fastapi import APIRouter, Response

from peerwatt.community.contact_keys import Language
from peerwatt_platform.documents.handout import handout_pdf, member_pages_zip
from peerwatt_platform.documents.handout_content import Wording
from peerwatt_platform.gateway.first_start import proposed
from peerwatt_platform.gateway.first_start.planner import Planner
from peerwatt_platform.gateway.http.routes.downloads import PDF, ZIP, attachment
from peerwatt_platform.gateway.market.import_community import Founding
from peerwatt_platform.gateway.models.guide import Findings
from peerwatt_platform.gateway.models.planner import PlanPages, PlanRequest, PlanState

PLAN = "/v1/start/plan"
# Two files of 16 MiB, in Base64.
MAX_PLAN_BYTES = 44 * 2**20


def planner_routes(planner: Planner, flags: Founding) -> APIRouter:
    """Return the routes. The guide's guard stands before them."""
    router = APIRouter(prefix=PLAN)

    @router.get("")
    def get_plan() -> PlanState | None:
        return planner.state()

    @router.put("", status_code=204)
    def change_plan(body: PlanRequest) -> None:
        planner.change(body)

    @router.get("/result")
    def get_result(language: Language) -> PlanPages:
        wording = Wording(planner.finished()[1], language)
        return PlanPages(for_all=wording.for_all(), for_planner=wording.for_planner())

    @router.get("/handout")
    def get_handout(language: Language) -> Response:
        return attachment(handout_pdf(planner.finished()[1], language, date.today()), PDF, "handout.pdf")

    @router.get("/member-pages")
    def get_member_pages(language: Language) -> Response:
        return attachment(member_pages_zip(planner.finished()[1], language, date.today()), ZIP, "members.zip")

    @router.get("/members")
    def get_members(language: Language) -> Findings:
        return proposed.findings_of_plan(*planner.finished(), language, flags)

    return router
