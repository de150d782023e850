"""Reads a secret's text from a folder or from AWS Secrets Manager. No error here quotes any of it."""

import os
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

from dbconnector.settings import Settings
from dbconnector.wire.reading import decode_document

_MOST_BYTES = 64 * 1024
_AWS_TIMEOUT = 2


class Unreadable(Exception):
    """The secret cannot be read now. The text says why."""


class Missing(Unreadable):
    """The source answers, and has no such secret."""


class Reading(NamedTuple):
    # The secret, and then any version that a rotation is about to make current.
    texts: list[str]
    # After how many seconds to read it again, if nothing asks for that sooner.
    good_for: float


def read_secret(name: str, settings: Settings, *, with_pending: bool) -> Reading:
    """Returns the secret from the folder, or else from AWS."""
    folder, prefix = settings.secrets_dir, settings.secrets_aws_prefix
    if folder:
        try:
            return Reading([_from_folder(folder, name)], 2)
        except Missing:
            if not prefix:
                raise
    if not prefix:
        raise Missing("neither DBCONNECTOR_SECRETS_DIR nor DBCONNECTOR_SECRETS_AWS_PREFIX is set")
    texts = [_from_aws(prefix + name, "AWSCURRENT")]
    # A rotation changes the database's password before it makes the new version the current one.
    with suppress(Unreadable):
        texts += [_from_aws(prefix + name, "AWSPENDING")] if with_pending else []
    return Reading(texts, 60)


def _from_folder(folder: Path, name: str) -> str:
    try:
        path = (folder / name).resolve()
        if not folder.is_dir():
            raise Unreadable("the folder in DBCONNECTOR_SECRETS_DIR is gone")
        # Kubernetes mounts each file as a link, which stays inside the folder.
        if not (path.is_relative_to(folder) and path.is_file()):
            raise Missing("there is no such file inside DBCONNECTOR_SECRETS_DIR")
        with path.open("rb") as file:
            return decode_document(file.read(_MOST_BYTES))
    except (OSError, RuntimeError, ValueError) as error:
        raise Unreadable(
            f"its file cannot be read: {getattr(error, 'strerror', None) or type(error).__name__}"
        ) from None


def _from_aws(secret_id: str, stage: str) -> str:
    try:
        from botocore.exceptions import BotoCoreError, ClientError
    except ImportError:
        raise Unreadable("AWS needs boto3. In the service's source folder, run: pip install '.[aws]'") from None
    try:
        found = _aws_client().get_secret_value(SecretId=secret_id, VersionStage=stage)
    except ClientError as error:
        code = error.response.get("Error", {}).get("Code")
        # The second is the answer for a secret that is marked for deletion.
        is_missing = code in ("ResourceNotFoundException", "InvalidRequestException")
        raise (Missing if is_missing else Unreadable)(f"Secrets Manager answers {code} for {secret_id}") from None
    except BotoCoreError as error:
        raise Unreadable(f"Secrets Manager cannot be asked: {error}") from None
    return str(found.get("SecretString") or found.get("SecretBinary", b"").decode(errors="replace"))


@cache
def _aws_client() -> Any:
    from boto3 import Session
    from botocore.config import Config

    limits = Config(connect_timeout=_AWS_TIMEOUT, read_timeout=_AWS_TIMEOUT, retries={"total_max_attempts": 2})
    # ECS gives a task its region in a variable that boto3 does not read.
    return Session(region_name=os.environ.get("AWS_REGION")).client("secretsmanager", config=limits)
