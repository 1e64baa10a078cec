"""Build the image and run it, with no network and a read-only root: by Docker, or by buildah."""

import json
import os
import shutil
import subprocess
import tempfile
from pathlib import Path

from tests.support import ROOT

IMAGE, BASE = "interlook:test", "localhost/interlook-base"


def output(*command):
    return subprocess.run(command, check=True, stdout=subprocess.PIPE, text=True).stdout.strip()


def engine():
    if shutil.which("docker") and not subprocess.call(["docker", "info"], **_QUIET):
        return Docker()
    assert shutil.which("buildah"), "Start Docker or, as root, install buildah and debootstrap."
    return Buildah()


_QUIET = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}


class Docker:
    def build(self, revision):
        base = [f"--build-arg=BASE_IMAGE={x}" for x in filter(None, [os.getenv("BASE_IMAGE")])]
        output("docker", "build", *base, f"--build-arg=REVISION={revision}", "-t", IMAGE, ROOT)
        (found,) = json.loads(output("docker", "image", "inspect", IMAGE))
        self.config, self.size = found["Config"], found["Size"]

    def command(self, mounts, arguments, environment):
        run = ["docker", "run", "--rm", "--network=none", "--read-only", "--tmpfs=/tmp"]
        run += [f"--volume={mount}" for mount in mounts]
        run += [f"--env={name}={value}" for name, value in environment.items()]
        return [*run, f"--entrypoint={arguments[0]}", IMAGE, *arguments[1:]]

    def clean(self):
        output("docker", "image", "rm", IMAGE)


class Buildah:
    """Needs root. Its chroot isolation has neither restriction, so namespaces supply them."""

    buildah = ("buildah", "--storage-driver", "vfs")

    def build(self, revision):
        base = os.getenv("BASE_IMAGE") or self._base()
        options = ["--isolation=chroot", "--pull-never", "--format=docker", "-t", IMAGE]
        options += [f"--build-arg=BASE_IMAGE={base}", f"--build-arg=REVISION={revision}"]
        output(*self.buildah, "bud", *options, ROOT)
        found = json.loads(output(*self.buildah, "inspect", "--type=image", IMAGE))
        self.config = found["Docker"]["config"]
        self.size = sum(layer["size"] for layer in json.loads(found["Manifest"])["layers"])
        self.container = output(*self.buildah, "from", "--pull-never", IMAGE)
        self.root = output(*self.buildah, "mount", self.container)

    def command(self, mounts, arguments, environment):
        """A chroot into the image, with the user, folder and environment that it names."""
        script = ["set -e", "ip link set lo up", 'mount --bind -o ro "$0" "$0"']
        script += ['mount -t proc proc "$0/proc"', 'mount --rbind /dev "$0/dev"']
        script += ['mount -t tmpfs tmpfs "$0/tmp"']
        for source, target, *mode in (mount.split(":") for mount in mounts):
            script.append(f'mount --bind -o {mode[0] if mode else "rw"} "{source}" "$0{target}"')
        script.append(f'exec chroot --userspec={self.config["User"]} "$0" "$@"')
        settings = [*self.config["Env"], *(f"{k}={v}" for k, v in environment.items())]
        inside = ["env", "-i", "-C", self.config["WorkingDir"], *settings, *arguments]
        return ["unshare", "--mount", "--net", "sh", "-c", "; ".join(script), self.root, *inside]

    def clean(self):
        output(*self.buildah, "rm", self.container)
        output(*self.buildah, "rmi", IMAGE)

    def _base(self):
        """Debian with Python, made without a registry and kept for the next run."""
        if not subprocess.call([*self.buildah, "inspect", "--type=image", BASE], **_QUIET):
            return BASE
        with tempfile.TemporaryDirectory() as root:
            packages = "--include=python3,python3-venv,ca-certificates"
            output("debootstrap", "--variant=minbase", packages, "bookworm", root)
            shutil.rmtree(Path(root, "var/cache/apt"))
            # Behind a proxy that inspects TLS, pip must trust what this machine trusts.
            bundle = "etc/ssl/certs/ca-certificates.crt"
            shutil.copy(Path("/", bundle), Path(root, bundle))
            Path(root, "etc/pip.conf").write_text(f"[global]\ncert = /{bundle}\n")
            Path(root).chmod(0o755)
            container = output(*self.buildah, "from", "scratch")
            output(*self.buildah, "add", container, root, "/")
            output(*self.buildah, "config", "--env=PATH=/usr/sbin:/usr/bin:/sbin:/bin", container)
            output(*self.buildah, "commit", "--rm", container, BASE)
        return BASE
