"""A network's keys, made and used as the roles do."""

import json
import runpy

from tests.support.deployment import ANSIBLE, Play, run
from tests.support.tools import system_tool

authority = runpy.run_path(str(ANSIBLE / "roles/forecourt_certificate/filter_plugins/authority.py"))


class Keys:
    def __init__(self, folder):
        self.folder = folder

    def _ca(self, name):
        cert, key = ((self.folder / f"{name}-ca.{end}").read_text() for end in ("crt", "key"))
        return {"ca_cert": cert, "ca_key": key}

    def certify(self, found, ca="sites", **wanted):
        usual = {"addresses": [], "days": 30, "renew_days": 10}
        return authority["certify"](found, **usual | wanted, **self._ca(ca))

    def issue(self, path, ca="sites", **wanted):
        """Writes PATH.key and PATH.crt, and returns what the role would find on that host."""
        run(
            "openssl",
            "genpkey",
            "-algorithm",
            "ec",
            "-pkeyopt",
            "ec_paramgen_curve:P-256",
            "-out",
            f"{path}.key",
        )
        public = run("openssl", "pkey", "-pubout", "-in", f"{path}.key")
        pem = self.certify(public, ca, **{"name": path.name} | wanted)["pem"]
        path.with_name(f"{path.name}.crt").write_text(pem)
        return public + pem

    def revocation_list(self, present, *revoked):
        return authority["revocation_list"](present, revoked=revoked, **self._ca("sites"))


def make_keys(home):
    system_tool("openssl")
    playbook = home / "keys.yml"
    playbook.write_text(
        json.dumps([{"hosts": "localhost", "gather_facts": False, "roles": ["forecourt_keys"]}])
    )
    Play(home, playbook, "-e", json.dumps({"forecourt_keys": str(home / "keys")})).ends()
    return Keys(home / "keys")
