"""Configuration, all from the environment."""

import os
import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path

from platformdirs import user_data_path

from lifecycle.errors import LifecycleError


@dataclass(frozen=True)
class Settings:
    home: Path
    redis_url: str | None = field(default=None, repr=False)
    partitions: int | None = None
    wait_replicas: int = 0
    outbox_days: int = 7
    code_key: str | None = field(default=None, repr=False)
    code_key_file: Path | None = None
    database_url: str | None = field(default=None, repr=False)
    database_seconds: float = 20  # the deadline of a usual call
    hot_days: int = 35
    doubtful_file_bills: int = 20
    doubtful_file_percent: int = 50
    retailer_name: str | None = None
    retailer_registration_number: str | None = None
    retailer_contact: str | None = None
    retailer_payment_note: str | None = None

    @property
    def outbox_seconds(self) -> int:
        return self.outbox_days * 86_400

    @classmethod
    def from_environment(cls, environment: Mapping[str, str] = os.environ) -> "Settings":
        def text(name: str) -> str | None:
            # A secret that was made from a file keeps the file's final newline.
            return environment.get(f"LIFECYCLE_{name}", "").rstrip("\r\n") or None

        def number(name: str, low: int, high: int) -> int | None:
            if (value := text(name)) is None:
                return None
            if not (value.isdecimal() and len(value) < 10 and low <= int(value) <= high):
                raise LifecycleError(f"LIFECYCLE_{name} must be a number from {low} to {high}")
            return int(value)

        home, key_file, days = text("HOME"), text("CODE_KEY_FILE"), number("OUTBOX_DAYS", 0, 3650)
        hot_days, registration = number("HOT_DAYS", 0, 36_500), text("RETAILER_REGISTRATION_NUMBER")
        if registration and not re.fullmatch("T[0-9]{13}", registration):
            raise LifecycleError("LIFECYCLE_RETAILER_REGISTRATION_NUMBER must be T and 13 digits")
        return cls(
            home=Path(home).expanduser() if home else user_data_path("lifecycle"),
            redis_url=text("REDIS_URL"),
            partitions=number("PARTITIONS", 1, 256),
            wait_replicas=number("WAIT_REPLICAS", 0, 16) or 0,
            outbox_days=cls.outbox_days if days is None else days,
            code_key=text("CODE_KEY"),
            code_key_file=Path(key_file) if key_file else None,
            database_url=text("DATABASE_URL"),
            database_seconds=number("DATABASE_SECONDS", 1, 3600) or cls.database_seconds,
            hot_days=cls.hot_days if hot_days is None else hot_days,
            doubtful_file_bills=number("DOUBTFUL_FILE_BILLS", 1, 10**8) or cls.doubtful_file_bills,
            doubtful_file_percent=number("DOUBTFUL_FILE_PERCENT", 1, 100)
            or cls.doubtful_file_percent,
            retailer_name=text("RETAILER_NAME"),
            retailer_registration_number=registration,
            retailer_contact=text("RETAILER_CONTACT"),
            retailer_payment_note=text("RETAILER_PAYMENT_NOTE"),
        )
