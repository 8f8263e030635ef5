"""Shared handling of the console's action forms: a refused form is shown again as it was typed."""

import math
from collections.abc import Callable
from typing import Annotated

from fastapi import Depends, Response
from fastapi.responses import RedirectResponse

from slopewatch.api.console.pages import form_of
from slopewatch.domain.errors import InputError, RefusedError, SlopewatchError
from slopewatch.domain.times import HOUR_S

Form = Annotated[dict[str, str], Depends(form_of)]


def carry_out(
    action: Callable[[], object], back: str, ask_again: Callable[[str, int], Response]
) -> Response:
    """Run `action` and redirect to `back`. On a refusal, return `ask_again(cause, status)`."""
    try:
        action()
    except InputError as error:
        return ask_again(str(error), 409 if isinstance(error, RefusedError) else 422)
    except SlopewatchError as error:
        return ask_again(str(error), 503)
    return RedirectResponse(back, 303)


def end_time_s(form: dict[str, str], now_s: float) -> float:
    try:
        hours = float(form.get("hours", ""))
    except ValueError:
        hours = math.nan
    if not math.isfinite(hours):
        raise InputError("choose for how many hours")
    return now_s + hours * HOUR_S
