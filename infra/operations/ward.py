"""The ward as a command reaches it. Only a command can enrol a device."""

import getpass
import re
from contextlib import suppress
from dataclasses import replace

from ecgwatch.errors import InputError
from infra.operations.deployment import Deployment
from infra.settings import Retention
from lambdas.runtime import aws
from lambdas.store.audit import EVERY_TEAM, Actor
from lambdas.store.device_groups import join_group
from lambdas.store.registry import Device, get_device
from lambdas.store.table import DAY_S
from lambdas.study import ward

_NAME_CHARACTERS = 100


def command_actor(who: str | None = None) -> Actor:
    """Whoever runs a command, which cannot see the stage's retention and so takes the default."""
    with suppress(KeyError, OSError):  # a container's user may have no name
        who = who or getpass.getuser()
    expires_at = aws.now() + Retention.model_validate({}).data_days * DAY_S
    name = (who or "unknown")[:_NAME_CHARACTERS]
    return Actor(who=name, address="command", now=aws.now(), expires_at=expires_at)


class Ward(ward.Ward):
    """Its changes are audited under the user's login name."""

    def __init__(self, deployment: Deployment) -> None:
        super().__init__(
            deployment.table,
            stage=deployment.stage,
            teams=deployment.teams,
            live_bucket=deployment.live_bucket,
            actor=command_actor,
        )

    def check_new(self, device: str) -> Device:
        """A device that may be enrolled: one that is unknown, or revoked."""
        if not re.fullmatch(ward.DEVICE_PATTERN, device):
            raise InputError(
                f"{device!r} cannot be an id; use up to 128 letters, digits, :, _ or -"
            )
        before = get_device(self._table, device)
        if before and not before.revoked:
            raise InputError(f"{device} is already enrolled; revoke it first, or choose another id")
        return before or Device(id=device)

    def register(self, device: str, certificate_arn: str | None = None) -> None:
        """Record a device, with its certificate if it has one."""
        known = replace(self.check_new(device), certificate_arn=certificate_arn, revoked=False)
        group = known.roster or join_group(self._table, device)
        entry = self._actor().record(EVERY_TEAM, "enrolled a device", detail=device)
        self._table.write(replace(known, roster=group).put(), entry)
