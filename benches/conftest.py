"""Print each ratio beside its target, and fail on a clear loss against the run in COMPARE.

A missed target fails nothing, since it may be this machine's doing.
"""

import pytest

CLEAR_LOSS = 1.5  # On a shared host one ratio varies by as much as a third between runs.


def losses(ratios, earlier):
    """Describe the ratios that are clearly worse than they were."""
    found = []
    for name in ratios.keys() & earlier.keys():
        now, then = ratios[name]["value"], earlier[name]["value"]
        if (now / then if ratios[name]["least"] is None else then / now) > CLEAR_LOSS:
            found.append(f"{name} was {then:.3g} and is {now:.3g}")
    return found


@pytest.hookimpl(wrapper=True)
def pytest_runtest_call(item):
    result = yield
    benchmark = item.funcargs.get("benchmark")
    if benchmark is not None and not benchmark.disabled:
        for run in (item.config._benchmarksession.compared_mapping or {}).values():
            earlier = run.get(benchmark.fullname, {}).get("extra_info", {}).get("ratios", {})
            if found := losses(benchmark.extra_info.get("ratios", {}), earlier):
                pytest.fail(f"A clear loss: {'; '.join(found)}.", pytrace=False)
    return result


def verdict(value, least, most):
    if least is None and most is None:
        return ""
    met = value <= most if least is None else value >= least
    return f"target {f'≤ {most}' if least is None else f'≥ {least}':8} {'met' if met else 'MISSED'}"


def pytest_terminal_summary(terminalreporter, config):
    session = getattr(config, "_benchmarksession", None)
    if session is None or session.disabled or not session.benchmarks:
        return
    terminalreporter.section("figures")
    for run in session.benchmarks:
        figures = (
            f"{name}={value:.4g}" if isinstance(value, float) else f"{name}={value}"
            for name, value in run.extra_info.items()
            if name != "ratios"
        )
        terminalreporter.line(f"{run.name}: seconds={run.stats.min:.4g}, {', '.join(figures)}")
    terminalreporter.section("ratios and their targets")
    for run in session.benchmarks:
        for name, ratio in run.extra_info.get("ratios", {}).items():
            terminalreporter.line(f"{name:60} {ratio['value']:8.3g}   {verdict(**ratio)}")
