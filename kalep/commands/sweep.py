"""`kalep sweep`: measures BER against SNR, and keeps what it has counted however it ends."""

import logging
from typing import TYPE_CHECKING

from kalep import running
from kalep.commands import Invocation

if TYPE_CHECKING:
    from kalep.sweep.session import Session

log = logging.getLogger(__name__)

INTERRUPTED = 130

_GRACE_S = 0.2  # a batch in progress is given up; it is repeated on resuming


def main(invocation: Invocation) -> int:
    logging.getLogger("kalep_receiver").setLevel(logging.ERROR)  # each batch is a message
    profile, stop = invocation.profile, running.Stop()
    session: Session | None = None

    def work() -> None:
        nonlocal session
        from kalep.sweep.session import Session  # here, so that a signal during the slow imports ends cleanly too

        session = Session(invocation.whole)
        session.run(stop.is_due)

    def conclude(failed: bool) -> int:
        if session is None:
            return INTERRUPTED
        session.close()
        if not (session.is_complete or failed):
            hint = "the same command resumes" if profile.output else "with --output, a sweep can resume"
            log.info("interrupted: %s; %s", session.summary(), hint)
        return 0 if session.is_complete else INTERRUPTED

    running.run(work, conclude, stop, _GRACE_S)
