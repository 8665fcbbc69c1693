"""The manual's kubectl example, against a real Kubernetes API server on loopback.

`make test` leaves it out, since it needs etcd, kube-apiserver and kubectl on the PATH. conda-forge
has them as etcd, kubernetes-server and kubernetes-client. Run it by name:

    pytest plugins/agent/tests/check_kubectl.py

There is no kubelet, so the test says itself how many pods are ready.
"""

import json
import re
import subprocess
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from sfcd_agent.client import load
from sfcd_agent.config import Config
from sfcd_agent.instance import Instance

from tests.support.processes import Process, free_port, wait_for

MANUAL = (Path(__file__).parents[3] / "docs" / "agent.md").read_text()


def kubectl(*words):
    return subprocess.run(["kubectl", *words], capture_output=True, text=True).stdout


def start_api_server(folder, closing, monkeypatch):
    etcd, peers, port = *(f"http://127.0.0.1:{free_port()}" for _ in range(2)), free_port()
    flags = [f"--{kind}-client-urls={etcd}" for kind in ("listen", "advertise")]
    flags += [f"--listen-peer-urls={peers}", f"--initial-advertise-peer-urls={peers}"]
    flags += [f"--initial-cluster=default={peers}", f"--data-dir={folder}/etcd"]
    closing(Process(folder, ["etcd", *flags]))
    subprocess.run(["openssl", "genrsa", "-out", folder / "key"], check=True)
    (folder / "tokens").write_text("secret,test,1,system:masters\n")
    flags = [f"--etcd-servers={etcd}", f"--secure-port={port}", f"--cert-dir={folder}"]
    flags += ["--bind-address=127.0.0.1", "--advertise-address=127.0.0.1"]
    flags += ["--endpoint-reconciler-type=none", "--feature-gates=WatchList=false"]
    flags += [f"--service-account{x}-key-file={folder}/key" for x in ("", "-signing")]
    flags += ["--service-account-issuer=test", f"--token-auth-file={folder}/tokens"]
    server = closing(Process(folder, ["kube-apiserver", *flags]))
    monkeypatch.setenv("KUBECONFIG", f"{folder}/kubeconfig")
    monkeypatch.setenv("KUBECACHEDIR", f"{folder}/cache")
    address = f"--server=https://127.0.0.1:{port}"
    kubectl("config", "set-cluster", "test", address, "--insecure-skip-tls-verify")
    kubectl("config", "set-credentials", "test", "--token=secret")
    kubectl("config", "set-context", "test", "--cluster=test", "--user=test")
    kubectl("config", "use-context", "test")
    wait_for(lambda: kubectl("get", "namespace/default"), seconds=120)
    return server


def test_the_example_follows_a_deployment(tmp_path, closing, monkeypatch):
    def wanted():
        return kubectl("get", "deployment/fw-salt", "-ojsonpath={.spec.replicas}")

    def set_ready(count):
        patch = json.dumps({"status": {"replicas": 3, "readyReplicas": count}})
        assert kubectl("patch", "deployment/fw-salt", "--subresource=status", "-p", patch)

    def check():
        return subprocess.run(config.functions["FW"].check, capture_output=True).returncode

    server = start_api_server(tmp_path, closing, monkeypatch)
    (tmp_path / "agent.yaml").write_text(re.findall(r"```yaml\n(.*?)```", MANUAL, re.DOTALL)[2])
    config = load(tmp_path / "agent.yaml", Config)
    instance = Instance(config, "FW")
    assert kubectl("create", "deployment", "fw-salt", "--image=none", "--replicas=0")
    assert check() == 1

    with ThreadPoolExecutor() as background:
        for pods in 2, 3:  # It starts, and then it grows.
            status = background.submit(instance.reconcile, pods - 0.5)
            wait_for(lambda pods=pods: wanted() == str(pods))
            set_ready(pods - 1)
            assert (check(), status.done()) == (3, False)
            set_ready(pods)
            assert (status.result()[:3], check()) == ((pods - 0.5, True, None), 0)

    set_ready(2)  # Kubernetes replaces one pod, which is no reason to stop the others.
    assert (instance.reconcile(2.5).is_up, wanted()) == (True, "3")
    assert (instance.reconcile(0).cores, wanted()) == (0, "0")
    set_ready(3)
    assert instance.reconcile(3).is_up

    kubectl("delete", "deployment/fw-salt")
    assert check() == 1
    statuses = [instance.reconcile(3) for _ in range(3)]
    assert not any(status.is_up for status in statuses)
    assert statuses[-1].failure.startswith("start: kubectl ended with 1")

    server.child.kill()
    server.child.wait()
    assert check() == 2
