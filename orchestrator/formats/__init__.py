"""The files that users bring: topologies, catalogues and traces."""
