"""Stops and records each attempt to reach another machine.

Python imports this at start-up when its folder is on PYTHONPATH, so it also watches the workers and
servers that a command starts. The attempts go to the file that NETWORK_ATTEMPTS names.
"""

import atexit
import gc
import ipaddress
import os
import socket
import sys
import traceback

_OWN_NAMES = {None, "", "localhost", socket.gethostname()}


def _is_this_machine(host):
    host = host.decode() if isinstance(host, bytes) else host
    try:
        address = ipaddress.ip_address(host)
    except ValueError:
        return host in _OWN_NAMES
    return address.is_loopback or address.is_unspecified


def _watch(event, arguments):
    if event in ("socket.connect", "socket.sendto", "socket.sendmsg"):
        # Any address but a host and a port is a socket in the file system.
        host = arguments[1][0] if isinstance(arguments[1], tuple) else None
    elif event in ("socket.getaddrinfo", "socket.gethostbyname", "socket.gethostbyaddr"):
        host = arguments[0]
    else:
        return
    if not _is_this_machine(host):
        with open(os.environ["NETWORK_ATTEMPTS"], "a", encoding="utf-8") as log:  # noqa: PTH123
            print(f"{event} {host}, from", *traceback.format_stack(limit=12), sep="\n", file=log)
        raise OSError(f"{host} is another machine, which nothing here may try to reach.")


sys.addaudithook(_watch)

# The libraries leave millions of lasting objects, which the collector would keep walking over.
gc.set_threshold(20_000, 20, 20)
atexit.register(gc.freeze)
