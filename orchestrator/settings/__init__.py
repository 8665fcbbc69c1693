"""The settings. Each is a flag, an `SFCD_*` variable and a key of the settings file.

A setting is one pydantic field, in the group that it belongs to: `engine`, `files`, `broker` or
`daemon`. A command takes only the groups that it needs, and `sources` gathers their values. The
field's description is both its `--help` text and its row in docs/settings.md.
"""
