def pytest_terminal_summary(terminalreporter, config):
    """List each benchmark's ratio and figures, which pytest-benchmark only saves."""
    session = getattr(config, "_benchmarksession", None)
    if session is None or session.disabled or not session.benchmarks:
        return
    terminalreporter.section("ratios and figures")
    for run in session.benchmarks:
        figures = (
            f"{name}={value:.4g}" if isinstance(value, float) else f"{name}={value}"
            for name, value in run.extra_info.items()
        )
        terminalreporter.line(f"{run.name}: seconds={run.stats.min:.4g}, {', '.join(figures)}")
