"""The types of arguments. docs/guide.md and docs/etcd.md explain the options."""

from collections.abc import Callable
from datetime import timedelta
from os import PathLike
from typing import TypeAlias, TypedDict

Data: TypeAlias = str | bytes | bytearray | memoryview
Span: TypeAlias = float | timedelta
Location: TypeAlias = str | bytes | PathLike[str] | PathLike[bytes]
Update: TypeAlias = Callable[[bytes | None], Data | None]


class StatusOptions(TypedDict, total=False):
    allow_any_owner: bool | None
    allow_any_filesystem: bool | None
    user: str | None
    password: str | None
    ca_certificate: str | PathLike[str] | None
    client_certificate: str | PathLike[str] | None
    client_key: str | PathLike[str] | None
    call_timeout: Span | None


class _MemberOptions(StatusOptions, total=False):
    seats: int | None
    mode: int | None
    create: bool | None
    read_only: bool | None


class ElectionOptions(_MemberOptions, total=False):
    name: Data | None
    lease: Span | None
    manual_renewal: bool | None
    early_takeover: bool | None


class StoreOptions(ElectionOptions, total=False):
    size: int | None
    seat_timeout: Span | None


class DecisionsOptions(_MemberOptions, total=False):
    capacity: int | None
    max_value: int | None
    seat_timeout: Span | None


class LogOptions(DecisionsOptions, total=False):
    keep_all: bool | None
