"""Raters' links. A token is random, and only its hash is kept."""

import hashlib
import secrets

from jaxpbo.study._session import Session

_MOST = 1000


def invite(session: Session, rater: str) -> str:
    token = secrets.token_urlsafe(24)
    with session.open(write=True) as (file, ledger):
        file.revoke(rater)
        if sum(map(bool, file.links().values())) >= _MOST:
            raise ValueError(f"at most {_MOST:,} raters may have a link; revoke one first")
        ledger.require_room(file, 0, [rater])
        file.add_link(_hash(token), rater)
    return token


def revoke(session: Session, rater: str) -> None:
    with session.open(write=True) as (file, _):
        if not file.revoke(rater):
            raise ValueError(f"{rater!r} has no link")
        for row in file.pending():
            if row.rater == rater:
                file.withdraw(row.id)


def holder(session: Session, token: str) -> str | None:
    with session.open() as (file, _):
        return file.links().get(_hash(token))


def any_made(session: Session) -> bool:
    with session.open() as (file, _):
        return bool(file.links())


def _hash(token: str) -> str:
    return hashlib.sha256(token.encode(errors="replace")).hexdigest()
