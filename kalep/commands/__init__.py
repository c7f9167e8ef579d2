"""One module a command, each with `main(invocation) -> exit status`. They are imported only when they run."""

from dataclasses import dataclass
from typing import Any

from kalep.profile import Profile

TX_ENDPOINT = "tcp://127.0.0.1:5555"
CHANNEL_ENDPOINT = "tcp://127.0.0.1:5556"
TELEMETRY_ENDPOINT = "tcp://127.0.0.1:5557"

FAILED_MAX_BER = 3
INCOMPLETE_PAYLOAD = 4


@dataclass(frozen=True)
class Invocation:
    profile: Profile  # as this command sees it
    whole: Profile  # with the other commands' keys and tables
    profile_path: str | None
    flags: dict[str, Any]  # as they were typed
