"""Routes for the risk outlook, the risk of each traffic choice and the long-term assessment."""

from fastapi import APIRouter, Depends, Request

from slopewatch.api.assessments import Assessments
from slopewatch.api.query_queue import HEAVY
from slopewatch.api.security.access import SIGNED_IN, TheService, reads
from slopewatch.domain.status import OutlookStep
from slopewatch.riskengine.results import Assessment, Choice

router = APIRouter(prefix="/api/v1/sites/{site}", tags=["Risk"])


@router.get("/outlook", dependencies=[Depends(reads("status"))])
def outlook(site: str, service: TheService) -> list[OutlookStep]:
    """Rain, risk and level for the next 48 hours. Empty without a fresh rain forecast."""
    return service.outlook(site)


@router.get("/choices", dependencies=[SIGNED_IN, HEAVY])
def choices(site: str, request: Request) -> list[Choice]:
    """The risk of each traffic-management choice, at the present hazard rate, light and traffic."""
    assessments: Assessments = request.app.state.assessments
    return assessments.choices(site)


@router.get("/assessment", dependencies=[SIGNED_IN, HEAVY])
def assessment(site: str, request: Request) -> Assessment:
    """As `qra --json`. A monitored slow slide is classed by its stored displacement."""
    assessments: Assessments = request.app.state.assessments
    return assessments.long_term(site)
