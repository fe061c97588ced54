"""Whom a TLS client trusts."""

import ssl
from contextlib import suppress
from functools import cache
from pathlib import Path

_BEGIN, _END = b"-----BEGIN CERTIFICATE-----", b"-----END CERTIFICATE-----"


def client_context(ca_file: str | None, folder: Path) -> ssl.SSLContext:
    """Trusts the system's authorities, or else those in `ca_file`. Raises OSError if that cannot be used."""
    if not ca_file:
        return ssl.create_default_context(capath=_indexed_authorities())
    context = ssl.create_default_context(cafile=folder / ca_file)
    # From 3.13, Python wants extensions that `openssl req -x509` leaves out. Chain and name are still checked.
    context.verify_flags &= ~ssl.VERIFY_X509_STRICT
    return context


@cache
def system_context() -> ssl.SSLContext:
    """One for every node of the process, so it must not be changed."""
    return client_context(None, Path())


def _indexed_authorities() -> str | None:
    """Debian keeps its authorities both in one file and in a folder, from which only the one in use is read.

    That saves a megabyte for each output. None if the file may hold one that the folder lacks.
    """
    paths = ssl.get_default_verify_paths()
    if not paths.capath:
        return None
    with suppress(OSError):
        indexed = {_bare(path.read_bytes()) for path in Path(paths.capath).glob("????????.[0-9]")}
        listed = Path(paths.cafile).read_bytes().split(_END)[:-1] if paths.cafile else []
        if all(_bare(each) in indexed for each in listed):
            return paths.capath
    return None


def _bare(certificate: bytes) -> bytes:
    return b"".join(certificate.partition(_BEGIN)[2].partition(_END)[0].split())
