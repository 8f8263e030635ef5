"""Whether a fit beats the default on years that it has not seen."""

import numpy as np

from slopewatch.domain.readings import Floats, Ints
from slopewatch.thresholds.calibration import skill
from slopewatch.thresholds.calibration.days import Days
from slopewatch.thresholds.calibration.rate_fit import RateFit
from slopewatch.thresholds.calibration.results import CrossValidation, Skill, Verdict
from slopewatch.thresholds.calibration.skill import Estimate

# With fewer event days the default is kept, whatever the fit scores.
MIN_EVENT_DAYS = 5
# With fewer, a bootstrap's interval is too narrow to show that a fit is better.
_CONVINCING_EVENT_DAYS = 10


def cross_validate(fit: RateFit, days: Days, resamples: int) -> CrossValidation | None:
    """None unless landslides fell in two years or more, since one must be held out."""
    if len(np.unique(days.year[days.happened])) < 2:
        return None
    chances = [skill.scaled_probability(factor, days.happened) for factor in fit.cross_validated()]

    def scores(rows: Ints) -> Floats:
        measures = (skill.bits_per_event, skill.roc_area, skill.brier_skill)
        return np.array(
            [[f(each[rows], days.happened[rows]) for f in measures] for each in chances]
        )

    whole = scores(np.arange(len(days)))
    # Both models are scored on the same samples, so that the gain's interval is a paired one.
    samples = np.reshape(
        [
            scores(rows)
            for rows in skill.resampled_rows(days.month, resamples)
            if skill.can_score(days.happened[rows])
        ],
        (-1, *whole.shape),
    )

    def skill_of(model: int) -> Skill:
        bits, roc, brier = map(Estimate.from_resamples, whole[model].tolist(), samples[:, model].T)
        caught = int(days.happened[skill.worst_share(chances[model])].sum())
        return Skill(
            event_days_in_worst_tenth=caught, bits_per_event=bits, roc_area=roc, brier_skill=brier
        )

    return CrossValidation(
        years=len(np.unique(days.year)),
        fitted=skill_of(0),
        default=skill_of(1),
        gain_bits_per_event=Estimate.from_resamples(
            float(whole[0, 0] - whole[1, 0]), samples[:, 0, 0] - samples[:, 1, 0]
        ),
    )


def judge(event_days: int, validation: CrossValidation | None) -> tuple[Verdict, str]:
    if event_days < MIN_EVENT_DAYS:
        return "too_thin", (
            f"The record is too thin to trust a fit: it has {event_days} of the "
            f"{MIN_EVENT_DAYS} event days needed."
        )
    if validation is None:
        return "too_thin", "The record is too thin to test a fit: its events are all in one year."
    gain = validation.gain_bits_per_event
    figures = (
        f"{gain.value:+z.2f} bits an event on unseen years ({gain.low:+z.2f} to {gain.high:+z.2f})"
    )
    if gain.value <= 0:
        return "no_better", f"The fit is no better than the default: {figures}."
    if gain.low <= 0 or gain.low == gain.high or event_days < _CONVINCING_EVENT_DAYS:
        return "perhaps_better", f"The fit is ahead of the default, maybe by chance: {figures}."
    return "better", f"The fit is better than the default: {figures}."
