"""What ``make bench`` fails on, and what it only reports."""

from benches.conftest import losses, verdict


def ratio(value, least=None, most=None):
    return {"r": {"value": value, "least": least, "most": most}}


def test_only_a_clear_loss_fails():
    assert losses(ratio(3.1, most=2), ratio(2.0, most=2)) == ["r was 2 and is 3.1"]
    assert losses(ratio(300, least=500), ratio(600, least=500)) == ["r was 600 and is 300"]
    assert losses(ratio(2.6, most=2), ratio(2.0, most=2)) == []
    assert losses(ratio(900, least=500), ratio(400, least=500)) == []


def test_a_missed_target_is_named():
    assert verdict(**ratio(2.6, most=2)["r"]).endswith("MISSED")
    assert verdict(**ratio(600, least=500)["r"]).endswith("met")
