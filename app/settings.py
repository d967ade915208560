"""The service's settings, each read from the environment variable GREEKFIRE_<NAME>."""

from pathlib import Path
from typing import Annotated, Literal

from pydantic import Field, SecretStr, field_validator
from pydantic_settings import BaseSettings, SettingsConfigDict

from greekfire.core import limits
from greekfire.core.fields import Choice
from greekfire.core.scalars import Whole
from greekfire.core.settings import Auto, BackendName

Seconds = Annotated[float, Field(gt=0, le=1e7)]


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

    max_body_bytes: Annotated[int, Whole(1, 2**32)] = 16 * 2**20
    max_path_steps: Annotated[int, Whole(1, 10**18)] = limits.MAX_PATH_STEPS
    max_runs: Annotated[int, Whole(1, 4096)] = 128
    active_runs: Annotated[int, Whole(1, 256)] = 2
    deadline_seconds: Seconds = 3600
    upload_seconds: Seconds = 60
    drain_seconds: Seconds = 25
    fault_seconds: Annotated[float, Field(ge=0)] = 10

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

    @property
    def keys(self) -> list[str]:
        listed = self.api_keys.get_secret_value().split(",") if self.api_keys else []
        return [key.strip() for key in listed if key.strip()]
