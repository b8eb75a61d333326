"""The system's nginx on loopback, with the snippet that the project ships."""

import os
import socket
import subprocess
from contextlib import contextmanager
from pathlib import Path

from tests.support.rtsp import wait_until
from tests.support.system import program

SNIPPET = Path(__file__).parents[2] / "configs" / "nginx.conf"
_TEMPORARY = ("client_body", "proxy", "fastcgi", "uwsgi", "scgi")


@contextmanager
def nginx(folder, port, upstream, *, without=None, page=""):
    """Proxies /night/ to the port `upstream`, and serves `page` at /.

    `without` leaves out the snippet's lines that hold this text, as a hasty user might.
    """
    lines = SNIPPET.read_text().replace(":8080/", f":{upstream}/").splitlines()
    snippet = "\n".join(line for line in lines if not (without and without in line))
    (folder / "index.html").write_text(page)
    # None of the system's own configuration is read: it listens on every address.
    (folder / "nginx.conf").write_text(
        f"""daemon off; master_process off; pid nginx.pid; error_log stderr; events {{}}
        http {{
            access_log off; log_not_found off; default_type text/html;
            {" ".join(f"{kind}_temp_path {kind};" for kind in _TEMPORARY)}
            server {{ listen 127.0.0.1:{port}; root .; {snippet} }}
        }}"""
    )
    path = "/usr/sbin/nginx" if os.access("/usr/sbin/nginx", os.X_OK) else program("nginx")
    with subprocess.Popen([path, "-p", folder, "-c", "nginx.conf"]) as process:
        try:
            wait_until(lambda: is_listening(port, process))
            yield
        finally:
            process.kill()


def is_listening(port, process):
    assert process.poll() is None, f"{process.args[0]} has ended"
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0
