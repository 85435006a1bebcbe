"""A SeaweedFS server on a host of its own, and a recording with its answer on threads."""

import json
import secrets
import sys

from validation.cluster.hosts import kill, wait_for

PYTHON = sys.executable
_PORT = 8333
_WRITE = "import s3fs; s3 = s3fs.S3FileSystem(); s3.makedirs('lab', True); s3.pipe('lab/up', b'1')"


class Bucket:
    """The bucket `lab`. Every host that starts a process after this knows its address and keys."""

    def __init__(self, host):
        self.host, key, secret = host, secrets.token_hex(8), secrets.token_hex(16)
        user = {"name": "lab", "credentials": [{"accessKey": key, "secretKey": secret}]}
        identities = {"identities": [user | {"actions": ["Admin", "Read", "Write", "List"]}]}
        (host.folder / "s3.json").write_text(json.dumps(identities))
        host.network.environment |= {
            "AWS_ENDPOINT_URL": f"http://{host.address}:{_PORT}",
            "AWS_ACCESS_KEY_ID": key,
            "AWS_SECRET_ACCESS_KEY": secret,
            "AWS_DEFAULT_REGION": "us-east-1",
            "AWS_EC2_METADATA_DISABLED": "true",
        }
        self.start()
        wait_for("the bucket", lambda: host.succeeds(PYTHON, "-c", _WRITE))

    def start(self):
        disk = self.host.network.disk
        self._server = self.host.start(
            *("weed", "server", "-s3", f"-dir={disk}", f"-ip={self.host.address}"),
            *(f"-s3.port={_PORT}", f"-s3.config={disk}/s3.json", f"-s3.localSocket={disk}/s3.sock"),
            *(f"-filer.localSocket={disk}/filer.sock", "-master.telemetry=false"),
            *("-master.volumeSizeLimitMB=256", "-volume.max=64"),
        )

    def stop(self):
        kill(self._server)
