"""Serves what os-ken discovers at Ryu's paths: python os_ken_app.py OPENFLOW_PORT HTTP_PORT"""

import json
import sys
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer

from os_ken import cfg
from os_ken.base.app_manager import AppManager
from os_ken.controller import controller  # noqa: F401 (it registers options)
from os_ken.topology import api, switches  # noqa: F401 (likewise)

LISTS = {"/v1.0/topology/links": api.get_all_link, "/v1.0/topology/switches": api.get_all_switch}


class Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        app = AppManager.get_instance().applications.get("ofp_event")
        if app is None or self.path not in LISTS:
            return self.send_error(404)
        content = json.dumps([each.to_dict() for each in LISTS[self.path](app)])
        self.send_response(200)
        self.end_headers()
        return self.wfile.write(content.encode())


if __name__ == "__main__":
    openflow, http = sys.argv[1:]
    flags = ["--observe-links", "--ofp-listen-host=127.0.0.1", f"--ofp-tcp-listen-port={openflow}"]
    cfg.CONF(args=flags, default_config_files=[])
    apps = ["os_ken.controller.ofp_handler", "os_ken.topology.switches"]
    threading.Thread(target=AppManager.run_apps, args=[apps], daemon=True).start()
    HTTPServer(("127.0.0.1", int(http)), Handler).serve_forever()
