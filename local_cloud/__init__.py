"""The local cloud: the real handlers on moto, wired as the CloudFormation templates say."""

from local_cloud._access import Access, allows
from local_cloud._account import offline_account
from local_cloud._calls import HANG_S, Call, Crash, WiringError, failure, hang
from local_cloud._cloud import LocalCloud
from local_cloud._faults import Faults
from local_cloud._functions import Caller, handler_name
from local_cloud._inbox import Message
from local_cloud._quick import QuickCloud
from local_cloud._resources import ACCOUNT, DEFAULT_PORT, Resources
from local_cloud._sagemaker import shipped_files
from local_cloud._server import Server

__all__ = [
    "ACCOUNT",
    "DEFAULT_PORT",
    "HANG_S",
    "Access",
    "Call",
    "Caller",
    "Crash",
    "Faults",
    "LocalCloud",
    "Message",
    "QuickCloud",
    "Resources",
    "Server",
    "WiringError",
    "allows",
    "failure",
    "handler_name",
    "hang",
    "offline_account",
    "shipped_files",
]
