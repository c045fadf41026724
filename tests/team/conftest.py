"""The services of docker/compose.yaml as plain processes on loopback, each in its own folder."""

import os
import re
import secrets
import shutil
import signal
import socket
import subprocess
import sys
import time
from contextlib import ExitStack, suppress
from pathlib import Path
from tempfile import TemporaryDirectory

import pytest
import yaml

DOCKER = Path(__file__).resolve().parents[2] / "docker"
PORTS = "5432|5000|8786|8787|8790|8000"


@pytest.fixture(scope="session")
def compose():
    return yaml.safe_load((DOCKER / "compose.yaml").read_bytes())


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return str(probe.getsockname()[1])


class Team:
    def __init__(self, services, folder, programs, stack):
        self.services, self.folder, self.stack = services, folder, stack
        self.password, self.token = secrets.token_hex(16), secrets.token_hex(16)
        self.ports = {port: free_port() for port in PORTS.split("|")}
        self.variables = {"POSTGRES_PASSWORD": self.password, "MLFLOW_WORKERS": "1"}
        self.variables["WINDFATIGUE_SERVE_TOKEN"] = self.token
        self.path = os.pathsep.join([str(Path(sys.executable).parent), programs, os.defpath])
        self.processes, self.checks = {}, {}

    def local(self, text):
        """A value of the compose file, for this machine."""
        text = re.sub(rf"\b({PORTS})\b", lambda port: self.ports[port[0]], text)
        text = re.sub(r"0\.0\.0\.0|(?<=[/@])(postgres|mlflow|scheduler)(?=:)", "127.0.0.1", text)
        text = text.replace("--host=scheduler", "--host=127.0.0.1")
        text = text.replace("=/artifacts", f"={self.folder / 'artifacts'}")
        return re.sub(r"\$\{(\w+):.(.*?)}", lambda m: self.variables.get(m[1], m[2]), text)

    def start(self, service, name=None, command=None, user=None, options=()):
        name, settings = name or service, self.services[service]
        self.ports["8790"] = free_port()
        environment = {key: self.local(v) for key, v in settings.get("environment", {}).items()}
        (self.folder / name).mkdir(exist_ok=True)
        with (self.folder / f"{name}.log").open("wb") as log:
            self.processes[name] = subprocess.Popen(
                command or [*map(self.local, settings["command"]), *options],
                cwd=self.folder / name,
                env=os.environ | environment | {"PATH": self.path},
                stdout=log,
                stderr=log,
                user=user,
                start_new_session=True,
            )
        self.checks[name] = list(map(self.local, settings["healthcheck"]["test"][1:]))
        self.stack.callback(self.stop, name, signal.SIGQUIT if command else signal.SIGKILL)

    def stop(self, name, how=signal.SIGKILL):
        if self.processes[name].returncode is None:
            with suppress(ProcessLookupError):
                os.killpg(self.processes[name].pid, how)
            self.processes[name].wait()

    def await_health(self, *names):
        end = time.monotonic() + 180
        for name in names:
            while self.run(self.checks[name], check=False).returncode:
                alive = self.processes[name].poll() is None and time.monotonic() < end
                assert alive, (self.folder / f"{name}.log").read_text()
                time.sleep(0.5)

    def run(self, command, check=True, **options):
        environment = {"PATH": self.path, "PGPASSWORD": self.password}
        return subprocess.run(
            command, env=environment, cwd=self.folder, capture_output=True, check=check, **options
        )

    def database(self, name):
        return f"postgresql://windfatigue:{self.password}@127.0.0.1:{self.ports['5432']}/{name}"

    def start_mlflow(self, patch):
        """With MLflow's basic authentication. This process and its children are `admin`."""
        settings = self.folder / "auth.ini"
        # Without the cache, each request would hash the password again.
        settings.write_text(
            "[mlflow]\ndefault_permission = READ\nauth_cache_ttl_seconds = 3600\n"
            f"database_uri = sqlite:///{self.folder / 'auth.db'}\nadmin_username = admin\n"
        )
        with patch.context() as own:
            own.setenv("MLFLOW_AUTH_CONFIG_PATH", str(settings))
            own.setenv("MLFLOW_AUTH_ADMIN_PASSWORD", self.password)
            own.setenv("MLFLOW_FLASK_SERVER_SECRET_KEY", self.token)
            self.start("mlflow", options=["--app-name=basic-auth"])
        patch.setenv("MLFLOW_TRACKING_USERNAME", "admin")
        patch.setenv("MLFLOW_TRACKING_PASSWORD", self.password)

    def start_postgres(self):
        """What PostgreSQL's image does. It refuses to run as root."""
        user = "postgres" if os.geteuid() == 0 else None
        data, secret = self.folder / "postgres", self.folder / "password"
        data.mkdir()
        secret.write_text(self.password)
        if user:
            self.folder.chmod(0o711)
            for path in (data, secret):
                shutil.chown(path, user)
        options = ["--username=windfatigue", "--auth=scram-sha-256", "--no-sync", "--encoding=UTF8"]
        self.run(["initdb", data, f"--pwfile={secret}", *options], user=user)
        secret.unlink()
        listening = ["-h", "127.0.0.1", "-p", self.ports["5432"], "-k", ""]
        self.start("postgres", command=["postgres", "-D", data, "-F", *listening], user=user)
        self.await_health("postgres")
        self.run(["psql", self.database("postgres"), "--file", DOCKER / "databases.sql"])


@pytest.fixture(scope="module")
def team(compose):
    found = [*Path("/usr/lib/postgresql").glob("*/bin/initdb"), shutil.which("initdb")]
    if found[0] is None or os.name != "posix":
        (pytest.fail if os.environ.get("CI") else pytest.skip)("needs PostgreSQL's initdb")
    # Not under pytest's folder, which the postgres user may not enter.
    with TemporaryDirectory() as folder, ExitStack() as stack:
        team = Team(compose["services"], Path(folder), str(Path(found[0]).parent), stack)
        team.start("scheduler")
        team.start_postgres()
        team.start_mlflow(stack.enter_context(pytest.MonkeyPatch.context()))
        for name in ("worker-1", "worker-2"):
            team.start("worker", name)
        team.await_health(*team.processes)
        yield team


@pytest.fixture
def s3(tmp_path, monkeypatch):
    """The folder of the bucket `loads` on rclone's S3 server, which checks made-up keys."""
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    rclone = shutil.which("rclone", path=path)
    command = [rclone, "serve", "s3"]
    if (
        not rclone
        or b"auth-key" not in subprocess.run([*command, "-h"], capture_output=True).stdout
    ):
        pytest.skip("needs rclone 1.65 or later")
    bucket, port, secret = tmp_path / "s3" / "loads", free_port(), secrets.token_hex(16)
    bucket.mkdir(parents=True)
    for name in [name for name in os.environ if name.startswith("AWS_")]:
        monkeypatch.delenv(name)
    for name, value in {
        "AWS_ACCESS_KEY_ID": "made-up",
        "AWS_SECRET_ACCESS_KEY": secret,
        "AWS_DEFAULT_REGION": "us-east-1",
        "AWS_EC2_METADATA_DISABLED": "true",
        "AWS_CONFIG_FILE": str(tmp_path / "none"),
        "AWS_SHARED_CREDENTIALS_FILE": str(tmp_path / "none"),
        "AWS_ENDPOINT_URL": f"http://127.0.0.1:{port}",
        "MLFLOW_S3_ENDPOINT_URL": f"http://127.0.0.1:{port}",
        "no_proxy": "127.0.0.1",
    }.items():
        monkeypatch.setenv(name, value)
    command += [bucket.parent, f"--addr=127.0.0.1:{port}", f"--auth-key=made-up,{secret}"]
    with subprocess.Popen([*command, "--config="], stderr=subprocess.PIPE) as server:
        try:
            assert any(b"Starting s3 server" in line for line in server.stderr)
            yield bucket
        finally:
            server.kill()
