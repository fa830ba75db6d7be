"""CURVE keys: who we are, and whom we trust."""

from __future__ import annotations

import contextlib
import re
import shutil
from dataclasses import dataclass, field
from pathlib import Path

import zmq
import zmq.auth

from tasstream.errors import UserError
from tasstream.transport.secret_files import move_secret, private_folder


@dataclass(frozen=True)
class Keys:
    """One party's key pair and its allow-list: the public keys of the others, by name."""

    public: bytes
    secret: bytes = field(repr=False)
    trusted: dict[str, bytes]

    @classmethod
    def load(cls, secret_file: Path) -> Keys:
        """From NAME.key_secret; every *.key file beside it is trusted."""
        public, secret = _read(secret_file)
        if secret is None:
            raise UserError(f"{secret_file} holds no secret key; give the .key_secret file")
        others = sorted(secret_file.parent.glob("*.key"))
        return cls(public, secret, {path.stem: _read(path)[0] for path in others})

    def peer(self, name: str) -> bytes:
        """The public key of the party that we connect to."""
        if name not in self.trusted:
            raise UserError(f"there is no {name}.key beside the secret key; copy it there")
        return self.trusted[name]


def _read(path: Path) -> tuple[bytes, bytes | None]:
    try:
        public, secret = zmq.auth.load_certificate(path)
    except (OSError, ValueError) as error:
        raise UserError(f"cannot read the key {path} ({error}); see 'tasstream keygen'") from None
    if any(key is not None and len(key) != 40 for key in (public, secret)):
        raise UserError(f"{path} is damaged: a key has 40 characters; see 'tasstream keygen'")
    return public, secret


def make_keys(folder: Path, names: list[str]) -> None:
    """Write NAME.key and NAME.key_secret for each name; only the owner can read the secrets."""
    for name in names:
        if not re.fullmatch(r"\w[\w-]*", name):
            raise UserError(f"'{name}' cannot name a key; use letters, digits, - and _")
        if any(folder.glob(f"{name}.key*")):
            raise UserError(f"{folder} has a key '{name}' already; remove it to make a new one")
    folder.mkdir(parents=True, exist_ok=True)
    with private_folder(folder) as drafts:
        for name in names:
            public, secret = map(Path, zmq.auth.create_certificates(drafts, name))
            move_secret(secret, folder / secret.name)
            shutil.copyfile(public, folder / public.name)
            with contextlib.suppress(PermissionError):  # a file system without modes
                (folder / public.name).chmod(0o644)
