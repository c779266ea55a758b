"""A real API server, scheduler and controller manager on loopback. Nodes are plain objects: no container runs."""

import json
import os
import secrets
import ssl
import subprocess
import threading
from contextlib import ExitStack, closing, contextmanager, suppress
from http.client import HTTPException, HTTPSConnection
from pathlib import Path
from socket import SHUT_RDWR
from urllib.parse import urlsplit

import yaml

from tests.pipelines.processes import free_port, wait_for
from tests.programs import program

SERVERS = ("etcd", "kube-apiserver", "kube-scheduler", "kube-controller-manager")
READY = {"status": {"phase": "Running", "conditions": [{"type": "Ready", "status": "True"}]}}


def build(folder):
    """The objects that `kustomize build` makes of a folder."""
    done = subprocess.run([program("kustomize"), "build", folder], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return list(yaml.safe_load_all(done.stdout))


class Cluster:
    def __init__(self, folder):
        """With this environment, kubectl can reach no cluster but the test's own."""
        self.folder = folder
        self.environment = {
            "PATH": os.pathsep.join([str(Path(program("kubectl")).parent), os.environ["PATH"]]),
            "HOME": str(folder),
            "KUBECONFIG": str(folder / "kubeconfig"),
        }

    def kubectl(self, *arguments, given=None, check=True):
        command = [program("kubectl"), *map(str, arguments)]
        done = subprocess.run(command, input=given, env=self.environment, capture_output=True, text=True)
        assert done.returncode == 0 or not check, done.stderr
        return done

    def shell(self, script):
        done = subprocess.run(["bash", "-ec", script], env=self.environment, capture_output=True, text=True, timeout=90)
        assert done.returncode == 0, done.stderr

    def use_namespace(self, namespace):
        self.kubectl("create", "namespace", namespace)
        self.kubectl("config", "set-context", "--current", "--namespace", namespace)

    def request(self, method, path, body=None):
        """The open connection of a request to the API server, which costs far less than starting kubectl."""
        config = yaml.safe_load((self.folder / "kubeconfig").read_text())
        server = urlsplit(config["clusters"][0]["cluster"]["server"]).netloc
        connection = HTTPSConnection(server, context=ssl.create_default_context(cafile=self.folder / "tls.crt"))
        kind = "application/merge-patch+json" if method == "PATCH" else "application/json"
        headers = {"Authorization": f"Bearer {config['users'][0]['user']['token']}", "Content-Type": kind}
        connection.request(method, path, body and json.dumps(body), headers)
        return connection

    def call(self, method, path, body=None):
        with closing(self.request(method, path, body)) as connection:
            return json.load(connection.getresponse())

    def get(self, kind, namespace):
        return json.loads(self.kubectl("get", kind, "-n", namespace, "-o", "json").stdout)["items"]

    def add_nodes(self, capacities, **labels):
        """By the value of each node's hostname label."""
        nodes = [
            {
                "apiVersion": "v1",
                "kind": "Node",
                "metadata": {"name": name.lower(), "labels": {"kubernetes.io/hostname": name, **labels}},
                "status": {
                    "allocatable": {"pods": "110", **capacity},
                    "conditions": [{"type": "Ready", "status": "True"}],
                },
            }
            for name, capacity in capacities.items()
        ]
        self.kubectl("apply", "-f", "-", given=json.dumps({"apiVersion": "v1", "kind": "List", "items": nodes}))

    def pods(self, namespace):
        """Those that are bound to a node, and have not been told to stop."""
        pods = self.call("GET", f"/api/v1/namespaces/{namespace}/pods")["items"]
        return [pod for pod in pods if "nodeName" in pod["spec"] and "deletionTimestamp" not in pod["metadata"]]


class Kubelets:
    """Report each bound pod of a namespace as ready after a moment, and keep every state of the ready pods."""

    def __init__(self, cluster, namespace):
        self.history = [[]]
        self._cluster = cluster
        self._path = f"/api/v1/namespaces/{namespace}/pods"
        self._starts = {}

    def __enter__(self):
        self._watch = self._cluster.request("GET", f"{self._path}?watch=true&resourceVersion=0")
        self._thread = threading.Thread(target=self._follow, args=(self._watch.getresponse(),))
        self._thread.start()
        return self

    def __exit__(self, *_):
        self._watch.sock.shutdown(SHUT_RDWR)
        self._thread.join()
        for thread in self._starts.values():
            thread.join()
        self._watch.close()

    def _follow(self, events):
        ready = {}
        with suppress(OSError, HTTPException):
            for event in map(json.loads, events):
                pod = event["object"]
                uid, path = pod["metadata"]["uid"], f"{self._path}/{pod['metadata']['name']}"
                if event["type"] == "DELETED" or "deletionTimestamp" in pod["metadata"]:
                    ready.pop(uid, None)
                    self._cluster.call("DELETE", path, {"gracePeriodSeconds": 0, "preconditions": {"uid": uid}})
                elif pod["status"]["phase"] == "Running":
                    ready[uid] = pod
                elif "nodeName" in pod["spec"] and uid not in self._starts:
                    self._starts[uid] = threading.Timer(0.3, self._cluster.call, ("PATCH", f"{path}/status", READY))
                    self._starts[uid].start()
                self.history.append(list(ready.values()))


@contextmanager
def running_cluster(folder):
    programs = {name: program(name) for name in SERVERS}
    cluster = Cluster(folder)
    api, etcd, peer = free_port(), f"http://127.0.0.1:{free_port()}", f"http://127.0.0.1:{free_port()}"
    _write_credentials(folder, api)
    client = "--kubeconfig=kubeconfig --bind-address=127.0.0.1 --secure-port=0 --leader-elect=false"
    flags = {
        "etcd": f"--data-dir=etcd --listen-client-urls={etcd} --advertise-client-urls={etcd} --listen-peer-urls={peer} "
        f"--initial-advertise-peer-urls={peer} --initial-cluster=default={peer}",
        "kube-apiserver": f"--etcd-servers={etcd} --bind-address=127.0.0.1 --advertise-address=127.0.0.1 "
        f"--external-hostname=127.0.0.1 --secure-port={api} --endpoint-reconciler-type=none --profiling=false "
        "--service-cluster-ip-range=127.64.0.0/24 --tls-cert-file=tls.crt --tls-private-key-file=tls.key "
        f"--token-auth-file=tokens.csv --authorization-mode=RBAC --service-account-issuer=https://127.0.0.1:{api} "
        "--service-account-key-file=tls.key --service-account-signing-key-file=tls.key "
        "--disable-admission-plugins=ServiceAccount,TaintNodesByCondition",
        "kube-scheduler": client,
        "kube-controller-manager": f"{client} --horizontal-pod-autoscaler-sync-period=300ms --kube-api-qps=200 "
        "--controllers=deployment,replicaset,statefulset,horizontalpodautoscaling,garbagecollector,disruption",
    }
    with ExitStack() as stack:
        for name in SERVERS:
            log = stack.enter_context((folder / f"{name}.log").open("w"))
            command = [programs[name], *flags[name].split()]
            process = subprocess.Popen(command, cwd=folder, env=cluster.environment, stdout=log, stderr=log)
            stack.callback(process.wait)
            stack.callback(process.kill)
            if name == "kube-apiserver":
                _wait_until_ready(cluster, process, folder / f"{name}.log")
        yield cluster


def _wait_until_ready(cluster, process, log):
    def is_ready():
        assert process.poll() is None, log.read_text()[-2000:]
        is_serving = "Serving securely" in log.read_text()
        return is_serving and cluster.kubectl("get", "--raw", "/readyz", check=False).returncode == 0

    wait_for(is_ready)


def _write_credentials(folder, port):
    certificate = "req -x509 -newkey rsa:2048 -nodes -days 2 -subj /CN=test -addext subjectAltName=IP:127.0.0.1"
    command = ["openssl", *certificate.split(), "-keyout", "tls.key", "-out", "tls.crt"]
    subprocess.run(command, cwd=folder, check=True, capture_output=True)
    token = secrets.token_hex(16)
    (folder / "tokens.csv").write_text(f"{token},admin,admin,system:masters\n")
    server = {"server": f"https://127.0.0.1:{port}", "certificate-authority": str(folder / "tls.crt")}
    config = {
        "apiVersion": "v1",
        "kind": "Config",
        "clusters": [{"name": "test", "cluster": server}],
        "users": [{"name": "test", "user": {"token": token}}],
        "contexts": [{"name": "test", "context": {"cluster": "test", "user": "test"}}],
        "current-context": "test",
    }
    (folder / "kubeconfig").write_text(json.dumps(config))
