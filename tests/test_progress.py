import time

from bayesmort import progress


def test_only_a_long_stage_is_named(monkeypatch, capsys):
    with progress.stage("Quick"):
        pass
    monkeypatch.setattr(progress, "QUIET_SECONDS", 0)
    with progress.stage("Silent", shown=False):
        time.sleep(0.05)
    said, deadline = "", time.monotonic() + 30
    with progress.stage("Slow"):
        while not said and time.monotonic() < deadline:
            time.sleep(0.01)
            said = capsys.readouterr().err
    assert said.strip() == "Slow ..."


def test_a_log_is_told_of_a_stage_once(monkeypatch, capsys):
    monkeypatch.setattr(progress, "QUIET_SECONDS", 0)
    monkeypatch.setattr(progress, "REPEAT_SECONDS", 0.001)
    said, deadline = "", time.monotonic() + 30
    with progress.stage("Slow"):
        while not said and time.monotonic() < deadline:
            time.sleep(0.01)
            said = capsys.readouterr().err
        time.sleep(0.05)
    assert (said + capsys.readouterr().err).count("Slow") == 1
