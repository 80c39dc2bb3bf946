"""``fastdsm inspect``."""

from __future__ import annotations

from fastdsm.cli.options import MeterFiles, Reading
from fastdsm.cli.terminal import Outcome, Terminal


def inspect(terminal: Terminal, files: MeterFiles, reading: Reading) -> Outcome:
    """Show how meter files are read: layout, unit, clock, span, gaps and totals."""
    from fastdsm.io.meters import read_meters
    from fastdsm.io.meters.options import count

    terminal.stage("reading the files")
    found = read_meters(files, **reading.keywords()).summary()
    ids = ", ".join(map(repr, found["first_ids"]))
    gaps = "none"
    if found["missing"]:
        worst = ", ".join(f"{id_!r} ({slots:,})" for id_, slots in found["most_missing"].items())
        meters = count(found["households_with_gaps"], "meter")
        gaps = f"{count(found['missing'], 'slot')} of {meters}; most in {worst}"
    start, end = (found[key].replace("T", " ") for key in ("start", "end"))
    rows = [
        ("Meters", ids + ", ..." * (found["households"] > len(found["first_ids"]))),
        ("Layout", found["layout"]),
        ("Unit", found["unit"]),
        ("Clock", found["clock"]),
        ("Slots", f"{found['slots']:,} of {found['slot_minutes']} minutes"),
        ("Span", f"{start} to {end} ({count(found['days'], 'day')})"),
        ("Gaps", gaps),
        ("Drawn", f"{found['drawn_kwh']:,.3f} kWh"),
        ("Exported", f"{found['exported_kwh']:,.3f} kWh"),
        ("Net", f"{found['net_kwh']:,.3f} kWh"),
    ]
    headline = f"{count(found['readings'], 'reading')} of {count(found['households'], 'meter')}"
    return Outcome(found, headline, rows, found["notes"])
