"""The service's settings, each read from the environment variable GREEKFIRE_<NAME>."""

import re
from pathlib import Path
from typing import Annotated, Literal

from pydantic import Field, SecretStr, field_validator
from pydantic_settings import BaseSettings, SettingsConfigDict

from greekfire.core import limits
from greekfire.core.fields import Choice
from greekfire.core.scalars import Whole
from greekfire.core.settings import Auto, BackendName

Seconds = Annotated[float, Field(gt=0, le=1e7)]
_PREFIX = re.compile(r"(/[\w~-][\w.~-]*)*", re.ASCII)
_ORIGIN = re.compile(r"https?://[^/*\s]+/?")


class Settings(BaseSettings):
    """docs/deployment.md describes each."""

    model_config = SettingsConfigDict(
        env_prefix="GREEKFIRE_", env_ignore_empty=True, frozen=True, hide_input_in_errors=True
    )

    host: str = "127.0.0.1"
    port: Annotated[int, Whole(0, 65535)] = 8000
    processes: Annotated[int, Whole(1, 256)] = 1
    backend: Choice[Literal[Auto, BackendName]] = "auto"
    api_keys: SecretStr | None = None
    path_prefix: str = ""
    cors_origins: str = ""

    max_body_bytes: Annotated[int, Whole(1, 2**32)] = 16 * 2**20
    max_path_steps: Annotated[int, Whole(1, 10**18)] = limits.MAX_PATH_STEPS
    max_runs: Annotated[int, Whole(1, 4096)] = 128
    active_runs: Annotated[int, Whole(1, 256)] = 2
    deadline_seconds: Seconds = 3600
    upload_seconds: Seconds = 60
    drain_seconds: Seconds = 25
    fault_seconds: Annotated[float, Field(ge=0)] = 10

    database: SecretStr | None = None
    max_stored_bytes: Annotated[int, Whole(1, 2**50)] = 2**30
    max_jobs: Annotated[int, Whole(1, 10**6)] = 256
    jobs_at_once: Annotated[int, Whole(0, 256)] = 4
    job_lease_seconds: Seconds = 10
    result_seconds: Seconds = 7 * 86_400

    scheduler: str | None = None
    scheduler_seconds: Seconds = 5
    tls_ca_file: Path | None = None
    tls_cert_file: Path | None = None
    tls_key_file: Path | None = None

    log_level: Choice[Literal["debug", "info", "warning", "error"]] = "info"
    log_format: Choice[Literal["auto", "json", "text"]] = "auto"

    @field_validator("api_keys")
    @classmethod
    def _has_a_key(cls, keys: SecretStr | None) -> SecretStr | None:
        if keys is not None and not keys.get_secret_value().replace(",", "").strip():
            raise ValueError("it holds no key; list keys separated by commas, or unset it")
        return keys

    @field_validator("path_prefix")
    @classmethod
    def _is_a_path(cls, sent: str) -> str:
        prefix = f"/{sent.strip().strip('/')}".rstrip("/")
        if not _PREFIX.fullmatch(prefix):
            raise ValueError("send a plain path, such as /pricing")
        if f"{prefix}/".startswith(("/v1/", "/static/")):
            raise ValueError("the service's own routes start that way; send another path, such as /pricing")
        return prefix

    @field_validator("cors_origins")
    @classmethod
    def _are_origins(cls, origins: str) -> str:
        if not all(_ORIGIN.fullmatch(each) for each in _listed(origins)):
            raise ValueError("list each origin with its scheme and no path, such as https://desk.example.com")
        return origins

    @field_validator("database")
    @classmethod
    def _is_a_database(cls, url: SecretStr | None) -> SecretStr | None:
        if url is not None:
            from .store.engines import database_url  # Most commands read the settings, and need no SQLAlchemy.

            database_url(url.get_secret_value())
        return url

    @property
    def keys(self) -> list[str]:
        return _listed(self.api_keys.get_secret_value()) if self.api_keys else []

    @property
    def origins(self) -> list[str]:
        return [each.rstrip("/").lower() for each in _listed(self.cors_origins)]


def _listed(text: str) -> list[str]:
    return [each.strip() for each in text.split(",") if each.strip()]
