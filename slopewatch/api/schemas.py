"""What requests and replies share: strict bodies, instants, spans of time and pages."""

from collections.abc import Callable, Iterator, Sequence
from typing import Annotated, Generic, NamedTuple, TypeVar

from fastapi import Depends, Path, Query, Request
from fastapi.dependencies.models import Dependant
from pydantic import BaseModel, ConfigDict

from slopewatch.api.security.access import TheService
from slopewatch.domain.errors import InputError
from slopewatch.domain.status import View
from slopewatch.domain.times import CLOCK_SKEW_S, DAY_S, parse_instant

T = TypeVar("T")

LARGEST_ID = 2**53  # the largest that JavaScript, too, holds exactly
LONGEST_SPAN_S = 366 * DAY_S
_USUAL_SPAN_S = 7 * DAY_S

Number = Annotated[int, Path(ge=1, le=LARGEST_ID)]
Cursor = Annotated[
    int | None, Query(ge=-LARGEST_ID, le=LARGEST_ID, description="The last page's `next`.")
]
Limit = Annotated[int, Query(ge=1, le=500)]
SiteFilter = Annotated[str | None, Query(max_length=64, description="Only this site.")]


class Body(BaseModel):
    """A misspelt key is refused, rather than passed over."""

    model_config = ConfigDict(extra="forbid", allow_inf_nan=False)


class Page(View, Generic[T]):
    items: list[T]
    next: int | None  # the `cursor` of the following page, if there is one


def page(found: Sequence[T], limit: int, cursor_of: Callable[[T], int]) -> Page[T]:
    """Make a page from up to `limit + 1` rows. An extra row shows that another page follows."""
    following = cursor_of(found[limit - 1]) if len(found) > limit else None
    return Page(items=list(found[:limit]), next=following)


async def _no_unknown_parameters(request: Request) -> None:
    """Refuse unknown parameters, since a misspelt filter would silently give a wrong answer.

    Names that start with `_` are allowed, because clients add them to defeat caches.
    """
    known = list(_query_names(request.scope["route"].dependant))
    for name in request.query_params:
        if name not in known and not name.startswith("_"):
            advice = f"use {', '.join(known)}" if known else "this route takes none"
            raise InputError(f"{name[:60]}: unknown parameter; {advice}")


def _query_names(dependant: Dependant) -> Iterator[str]:
    yield from (parameter.alias for parameter in dependant.query_params)
    for inner in dependant.dependencies:
        yield from _query_names(inner)


KNOWN_PARAMETERS = Depends(_no_unknown_parameters)


class Period(NamedTuple):
    from_s: float | None
    until_s: float | None


async def _period(
    start: Annotated[
        str | None,
        Query(alias="from", max_length=64, description="A date or time; UTC without an offset."),
    ] = None,
    until: Annotated[str | None, Query(max_length=64, description="Exclusive.")] = None,
) -> Period:
    from_s, until_s = _instant_s("from", start), _instant_s("until", until)
    if from_s is not None and until_s is not None and from_s >= until_s:
        raise InputError("from must be before until")
    return Period(from_s, until_s)


AnyPeriod = Annotated[Period, Depends(_period)]


async def _span(period: AnyPeriod, service: TheService) -> tuple[float, float]:
    from_s, until_s = period
    if until_s is None:
        until_s = service.clock() + CLOCK_SKEW_S
    if from_s is None:
        from_s = until_s - _USUAL_SPAN_S
    if from_s >= until_s:
        raise InputError("from must be before until, which is now unless it is given")
    if until_s - from_s > LONGEST_SPAN_S + CLOCK_SKEW_S:
        raise InputError(f"ask for {LONGEST_SPAN_S / DAY_S:.0f} days at most; give from and until")
    return from_s, until_s


Span = Annotated[tuple[float, float], Depends(_span)]


def _instant_s(key: str, text: str | None) -> float | None:
    try:
        return None if text is None else parse_instant(text)
    except InputError as error:
        raise InputError(f"{key}: {error}. In an address, write + as %2B") from None
