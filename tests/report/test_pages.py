import html
import json
import re

import matplotlib
import pytest

from docs.tools import browser
from fastdsm.model.baseline import unscheduled_load
from tests.io.plan_folder.plans import HOSTILE_IDS
from tests.report.conftest import page_of, text_of

SECTIONS = {"load", "price", "margin", "devices", "savings", "certificate", "assumptions"}


def test_pages_are_complete_and_need_no_network(pages):
    for page in pages.values():
        ids = re.findall(r' id="([^"]*)"', page)
        assert len(ids) == len(set(ids))
        assert SECTIONS | set(re.findall(r'(?:href="|url\()#([^")]*)', page)) <= set(ids)
        assert not re.search(r'https?:|<script|<link|src=|@import|href="[^#]|url\([^#]', page)
        assert not re.search(r"\b(nan|inf|None)\b", text_of(page))


def test_the_page_shows_the_plans_own_figures(plans, pages):
    plan, text = plans["city"], text_of(pages["city"])
    bills = plan.frame("bills").sort("saving")
    for expected in (
        "✓ Converged",
        f"Peak load {plan.load_kwh.sum(axis=0).max():,.0f} kWh",
        f"from {unscheduled_load(plan).sum(axis=0).max():,.0f} without scheduling",
        f"{plan.price.min():.3f} to {plan.price.max():.3f}",
        f"Total bill {plan.bill.sum():,.2f}",
        f"Total saving {bills['saving'].sum():,.2f}",
        f"Saving {bills['household'][-1]} ",
        "No devices 50,000",
        "99,990 more households",
    ):
        assert expected in text


def test_the_page_does_not_grow_with_the_fleet(pages):
    assert len(pages["city"]) < 1.1 * len(pages["street"]) < 120_000


def test_trouble_is_said_at_the_top_and_explained_below(pages):
    top, _, rest = text_of(pages["failed"]).partition("Peak load")
    for expected in ("Not converged", "ran out of iterations", "3 constraints could not be met"):
        assert expected in top
    for expected in ("1 warning", "A <i>note</i>."):
        assert expected in top
    for expected in (
        "✗ Fail",
        "game so restricted",
        "=1+1 import limit 01:20 0.100",
        "custom load constraints row 5",
        "Meter '<u>' was filled.",
    ):
        assert expected in rest


def test_an_empty_day_says_so_in_words(pages):
    text = text_of(pages["nothing"])
    assert "1 household · 1 slot of 1 hour" in text
    assert "nothing to schedule" in text
    assert "no forecast error" in text


def test_the_backtest_shows_its_worst_day(pages):
    text = text_of(pages["backtest"])
    for expected in (
        "3 days in slots of 30 minutes · Europe/London",
        "On 1 day the plan was not an equilibrium",
        "99.3% of 145 slots",
        "2.0e−2 1.0e−8 ✗ Fail",
        "would have missed it by 10.6%",
        "passed a limit in 3 slots with the devices scheduled, and in 40 without",
        "the saving is 12.50, after 1.40 of fuel and wear",
        "1 warning Meter '<u>' was filled.",
    ):
        assert expected in text
    day_map = pages["backtest"].partition("passed the margin")[2].partition("</svg>")[0]
    assert re.search(r'd="([^"]*)"[^>]*fill: #d55e00', day_map)[1].count("M") == 1


def test_the_page_is_repeatable_whatever_the_users_plot_settings(plans, pages):
    with matplotlib.rc_context({"font.size": 30, "text.usetex": True}):
        assert page_of(plans["street"]) == pages["street"]
        assert matplotlib.rcParams["font.size"] == 30


# A report may run no script, so a page around it takes the measurements.
_MEASURE = """<script>
onload = () => document.body.textContent = JSON.stringify([...document.querySelectorAll("iframe")]
  .map(frame => {
    const page = frame.contentDocument, all = query => [...page.querySelectorAll(query)];
    const box = element => element.getBoundingClientRect();
    const labels = all("svg text").filter(label => box(label).width);
    const meet = (a, b) =>
      a.left < b.right && b.left < a.right && a.top < b.bottom && b.top < a.bottom;
    return {
      name: frame.name,
      overflow: page.documentElement.scrollWidth - page.documentElement.clientWidth,
      charts: all("svg").filter(svg => box(svg).height > 40).length,
      cutOff: labels.filter(l => box(l).left < 0 || box(l).height < 9).map(l => l.textContent),
      overlaps: labels.filter(a => labels.some(b => a != b && meet(box(a), box(b))))
        .map(l => l.textContent),
      ids: all("th.id").map(cell => cell.textContent),
      injected: all("script, th.id b, li u, li i").length,
    };
  }));
</script>"""


def test_pages_lay_out_well_in_a_browser(pages, tmp_path):
    if browser.CHROMIUM is None:
        pytest.skip("Chromium is not on PATH")
    frames = "".join(
        f'<iframe name="{name}" width="{width}" srcdoc="{html.escape(page)}"></iframe>'
        for name, page in pages.items()
        for width in (390, 1200)
    )
    (tmp_path / "all.html").write_text(f'<meta charset="utf-8">{_MEASURE}{frames}', "utf-8")
    dom = browser.run(tmp_path / "all.html", "--dump-dom")
    views = json.loads(html.unescape(re.search(r"<body>(.*)</body>", dom, re.S)[1]))

    assert len(views) == 2 * len(pages)
    for view in views:
        faults = {key: view[key] for key in ("overflow", "cutOff", "overlaps", "injected")}
        assert not any(faults.values()), (view["name"], faults)
        assert view["charts"] == {"nothing": 2, "backtest": 7, "suburb": 9}.get(view["name"], 5)
        if view["name"] in ("street", "backtest"):
            assert sorted(view["ids"]) == sorted(HOSTILE_IDS)
