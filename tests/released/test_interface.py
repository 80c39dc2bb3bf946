"""Whatever a release offered is still there. Each JSON file records one, and is never edited."""

import json
from pathlib import Path

import pytest

from tests.released import surface

RELEASES = sorted(Path(__file__).parent.glob("*.json"))
each_release = pytest.mark.parametrize("release", RELEASES, ids=lambda path: path.stem)


def lost(then, now, path=""):
    """List what `then` has and `now` lacks or has changed. Additions are no loss."""
    if not isinstance(then, dict):
        # A default such as Effort(seconds=0.0) may gain fields after those that it had.
        gained = str(then).endswith(")") and str(now).startswith(f"{then[:-1]}, ")
        return [] if gained or then in (now, "required") else [f"{path}: {then!r} became {now!r}"]
    missing = [f"{path}/{key} is gone" for key in then if key not in now]
    kept = [key for key in then if key in now]
    return missing + [line for key in kept for line in lost(then[key], now[key], f"{path}/{key}")]


def recorded(release, part):
    return json.loads(release.read_text("utf-8"))[part]


def test_a_removal_and_a_change_are_both_noticed():
    assert lost({"a": {"b": 1}, "c": {}}, {"a": {"b": 2}, "d": {}}) == [
        "/c is gone",
        "/a/b: 1 became 2",
    ]


def test_a_default_may_gain_a_field_but_not_change_one():
    assert lost("Effort(a=0)", "Effort(a=0, b=1)") == []
    assert lost("Effort(a=0)", "Effort(a=0.5, b=1)")


@each_release
def test_names_and_arguments_are_kept(release):
    assert lost(recorded(release, "names"), surface.names()) == []


@each_release
def test_flags_are_kept(release):
    assert lost(recorded(release, "flags"), surface.flags()) == []


@each_release
def test_json_keys_and_csv_columns_are_kept(release, run):
    assert lost(recorded(release, "outputs"), surface.outputs(run)) == []
