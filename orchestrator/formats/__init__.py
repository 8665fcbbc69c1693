"""Reads the files that users bring, and writes those that commands produce.

The entry points are `topology`, `catalogue`, `trace`, `demands` and `measurements`. They share
`text` (encodings and gzip), `documents` (JSON and YAML), `xml`, `table` and `workbook`. A format is
always recognised by its content, never by its file name. Whatever has to be assumed goes to a
`Warn` callback, and an error names the file and the line.
"""
