"""The archive function, from the frames stream to the archive."""

from constructs import Construct

from infra.constructs.access import allow
from infra.constructs.function import Context, Function, Trigger
from lambdas.runtime.settings import ArchiveEnvironment
from lambdas.store.archive import FRAMES_PREFIX

_GATHER_S = 60


class Archiving(Construct):
    """It reads the stream for itself, so the archive is whole whatever befalls the monitor.

    Firehose could do this, but bills a frame of 600 bytes as 5 KB.
    """

    def __init__(self, scope: Construct, id: str, *, context: Context) -> None:
        super().__init__(scope, id)
        storage = context.storage
        self.writer = Function(
            self,
            "Archive",
            context=context,
            environment=ArchiveEnvironment(
                stage=context.settings.stage, archive_bucket=storage.archive.bucket_name
            ),
            statements=[
                allow("s3:PutObject", storage.objects(storage.archive, FRAMES_PREFIX)),
                allow("kms:Decrypt kms:GenerateDataKey", storage.key.key_arn),
            ],
            trigger=Trigger(
                stream=storage.frames,
                batch_size=10_000,
                retries=None,
                gather_s=_GATHER_S,
                quarantines=False,
            ),
            memory_mb=512,
            timeout_s=60,
        )
