"""Keeps the demo and the tests away from any robot. Needs no ROS."""

import fcntl
import os
import tempfile
from pathlib import Path

_DOMAINS = range(30, 100)  # whose ports lie below Linux's ephemeral ones


def isolate() -> int:
    """Restrict discovery to this machine, on a domain that no other demo or test is using.

    A caller who has restricted discovery already, and chosen a domain, keeps that domain.
    """
    chosen = os.environ.get("ROS_DOMAIN_ID", "")
    keep = chosen.isdigit() and os.environ.get("ROS_AUTOMATIC_DISCOVERY_RANGE") == "LOCALHOST"
    domain = int(chosen) if keep else _free_domain(chosen)
    os.environ.update(ROS_AUTOMATIC_DISCOVERY_RANGE="LOCALHOST", ROS_DOMAIN_ID=str(domain))
    os.environ.pop("ROS_STATIC_PEERS", None)
    os.environ.pop("ROS_DISCOVERY_SERVER", None)
    if os.environ.get("ROS_DISTRO") == "humble":
        os.environ["ROS_LOCALHOST_ONLY"] = "1"
    return domain


def _free_domain(in_use: str) -> int:
    """The lock is held until this process ends."""
    for offset in range(len(_DOMAINS)):
        domain = _DOMAINS[(os.getpid() + offset) % len(_DOMAINS)]
        path = Path(tempfile.gettempdir(), f"dynamic_ekf_slam.domain-{domain}.lock")
        try:
            fcntl.flock(
                os.open(path, os.O_CREAT | os.O_RDONLY, 0o644), fcntl.LOCK_EX | fcntl.LOCK_NB
            )
        except OSError:
            continue
        if str(domain) != in_use:
            break
    return domain
