"""The daemon's HTTP side. `server.py` lists every route, and `page/` has the live page."""
