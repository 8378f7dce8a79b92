"""The lines of a run's log."""

from parlqcd.report.progress import Lines


def test_a_line_has_the_mean_time_of_the_steps_since_the_last(capsys):
    progress = Lines()
    progress.begin(0, 5, 105)
    for done, seconds in enumerate([60.0, 1.0, 3.0, 1.0, 3.0], 1):
        progress.step(done, {"gauge_accepted": True, "plaquette": 0.5, "seconds": seconds})
    assert capsys.readouterr().err.splitlines()[-1].endswith("2 s a step, 0:03:20 left")
