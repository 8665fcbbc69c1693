"""What each chain got, and who changed what: the log of changes, and the reports made from it.

The leading daemon gives each stored decision to a `recorder.Recorder`, which turns it into rows of
the store's `change_log`. `changes.py` works out the old and new values for it, and `incidents.py`
follows each fault to its end.

`sfcd report` downloads the rows for its period and counts them in its own process, so that no
report slows the daemon. `tally.py` adds up each chain's times, `report.py` makes the JSON form of
the report, and `tables.py` and `page.py` turn that into text, CSV or HTML.

Read `steps.py` next. It defines the rows that the daemon writes and `sfcd report` reads.
"""
