"""The share of participants whose event will ever be seen, as loss to follow-up competes."""

import numpy as np

from interlook.methods.numerics.arrays import Flags, Floats


def share_with_an_event(time: Floats, event: Flags, lost: Flags) -> Floats:
    """(…,) from each trial's (…, n) times to the event, to the loss, or else to the cutoff.

    It is Aalen and Johansen's cumulative incidence, up to the median of the follow-ups that have
    ended. From there on, events keep the share that they have among the later half of those.
    """
    order = np.argsort(time, axis=-1, kind="stable")
    event, has_ended = (np.take_along_axis(flags, order, -1) for flags in (event, event | lost))
    is_early = 2 * has_ended.cumsum(axis=-1) <= has_ended.sum(axis=-1, keepdims=True)
    hazard = (has_ended & is_early) / np.arange(time.shape[-1], 0, -1)
    staying = np.cumprod(1 - hazard, axis=-1)
    early = -(np.diff(staying, prepend=1) * event).sum(axis=-1)
    late = (event & ~is_early).sum(axis=-1) / np.maximum((has_ended & ~is_early).sum(axis=-1), 1)
    return np.asarray(early + staying[..., -1] * late)
