"""Mutual TLS between the service, the scheduler and the workers."""

from distributed.security import Security

from ..settings import Settings


def security(settings: Settings) -> Security | None:
    if settings.tls_ca_file is None:
        return None
    files = {"cert": settings.tls_cert_file, "key": settings.tls_key_file}
    roles = {f"tls_{role}_{part}": str(path) for role in ("client", "worker") for part, path in files.items() if path}
    return Security(require_encryption=True, tls_ca_file=str(settings.tls_ca_file), **roles)
