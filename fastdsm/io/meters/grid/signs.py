"""Which sign means energy leaving a home."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from fastdsm.io.meters.readings import Readings
from fastdsm.io.text.messages import Notes

STANDBY_KW = 0.05  # An inverter draws less than this at night.


def make_positive(exported: np.ndarray, notes: Notes) -> None:
    """Some files give what leaves the home a minus sign, and an inverter's own use a plus."""
    high, low = _peaks(exported)
    if (signed := (low > 0) & (high <= 0.1 * low)).any():
        exported[signed] = 0.0 - exported[signed]
        told = "exports are written as negative numbers, and were counted as exports"
        notes.add(told, routine=True)


def dominant(kwh: np.ndarray, slot_hours: float, notes: Notes) -> np.ndarray:
    """Each panel's output: the sign that reaches further. The other is its inverter's own use.

    MeterTotals cannot tell, since a winter's night may use more than the day yields.
    """
    high, low = _peaks(kwh)
    if (signed := (low > high) & (low > STANDBY_KW * slot_hours)).any():
        kwh = np.where(signed[:, None], 0.0 - kwh, kwh)
        notes.add("negative readings were taken as the output", routine=True)
    told = "{count} of an inverter's own use taken as no output"
    notes.tally(told, np.count_nonzero(kwh < 0), "reading", routine=True)
    return np.maximum(kwh, 0)


def as_generation(readings: Readings) -> Readings:
    """Readings of solar panels, with each meter's output as its ``net_kwh``."""
    notes, kwh = Notes(), readings.net_kwh
    if (exported := readings.exported_kwh) is not None:
        # A sign gives one flow at a time. A meter with both at once has a channel of its output.
        paired = np.logical_or.reduce((readings.drawn_kwh > 0) & (exported > 0), axis=1)
        if readings.gross is not None:
            paired |= readings.gross
        if paired.any():
            paired |= ~(exported > 0).any(axis=1)  # Beside those, a home with no panels
            kwh = np.where(paired[:, None], exported, kwh)
            notes.add("the exported or generated energy was taken as the output", routine=True)
    kwh = dominant(kwh, readings.slot_hours, notes)
    said = (*readings.notes, *notes.sentences())
    return replace(readings, net_kwh=kwh, drawn_kwh=kwh, exported_kwh=None, notes=said)


def _peaks(kwh: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """How far each meter's readings reach above 0, and how far below."""
    return np.fmax.reduce(kwh, axis=1, initial=0), -np.fmin.reduce(kwh, axis=1, initial=0)
