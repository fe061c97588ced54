"""Whom a TLS client trusts."""

import ssl
from pathlib import Path


def client_context(ca_file: str | None, folder: Path) -> ssl.SSLContext:
    """Trusts the system's authorities, or else those in `ca_file`. Raises OSError if that cannot be used."""
    context = ssl.create_default_context(cafile=folder / ca_file if ca_file else None)
    if ca_file:
        # From 3.13, Python wants extensions that `openssl req -x509` leaves out. Chain and name are still checked.
        context.verify_flags &= ~ssl.VERIFY_X509_STRICT
    return context
