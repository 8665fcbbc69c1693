"""The daemon's end of `sfcd apply`: joins the uploaded parts, and requests the configuration."""

import asyncio
from collections import OrderedDict
from dataclasses import dataclass, field

from orchestrator.daemon.context import ConfigRequest
from orchestrator.daemon.leadership import Leadership
from orchestrator.daemon.lookups import NotKeptError, earlier_version
from orchestrator.engine import Reload
from orchestrator.errors import SfcdError
from orchestrator.formats.reloads import reload_in
from orchestrator.protocol import limits
from orchestrator.protocol.changes import Application, ChangeReceipt

_UPLOADS_KEPT = 16
_FARTHEST_BACK = 4 * limits.PAYLOAD_BYTES  # characters; only the last few parts can come again


@dataclass
class _Upload:
    content: bytearray = field(default_factory=bytearray)  # in UTF-8
    characters: int = 0  # Offsets count characters, not bytes.

    def cut_at(self, offset: int) -> None:
        for _ in range(self.characters - offset):
            while self.content.pop() & 0xC0 == 0x80:  # a continuation byte
                pass
        self.characters = offset


class Uploads:
    """The applications that are on their way. Together they take no more than one file may."""

    def __init__(self) -> None:
        self._uploads: OrderedDict[str, _Upload] = OrderedDict()

    def receive(self, query_id: str, offset: int, text: str) -> int:
        """Add a part, and return how many characters have come. A part may come again, shorter."""
        uploads = self._uploads
        upload = uploads.pop(query_id, None)
        if upload is None or offset == 0:
            upload = _Upload()
        if not 0 <= upload.characters - offset <= _FARTHEST_BACK:
            raise NotKeptError("the earlier parts are not kept; start again")
        upload.cut_at(offset)
        upload.content += text.encode(errors="surrogatepass")
        upload.characters += len(text)
        if len(upload.content) > limits.FILE_BYTES:
            raise SfcdError(f"the application is over the limit of {limits.FILE_BYTES} bytes")
        uploads[query_id] = upload
        while (
            len(uploads) > _UPLOADS_KEPT
            or sum(len(each.content) for each in uploads.values()) > limits.FILE_BYTES
        ):
            uploads.popitem(last=False)
        return upload.characters

    def take(self, query_id: str) -> bytearray:
        if (upload := self._uploads.pop(query_id, None)) is None:
            raise NotKeptError("no application of this id is kept; start again")
        return upload.content


async def apply(leadership: Leadership, content: bytearray) -> ChangeReceipt:
    """Hand a whole application to the pipeline, and wait for its receipt."""
    application = Application.model_validate_json(content)
    own, base, origin = await asyncio.to_thread(reload_in, dict(application)), Reload(), "apply"
    if application.version is not None:
        base = Reload(*await earlier_version(leadership, application.version))
        origin = f"back to {application.version}"
    done: asyncio.Future[ChangeReceipt | SfcdError] = asyncio.get_running_loop().create_future()
    request = ConfigRequest(
        own.topology or base.topology,
        own.catalogue or base.catalogue,
        origin,
        guard=None if application.force else 0,
        on_done=lambda receipt: None if done.done() else done.set_result(receipt),
        dry_run=application.dry_run,
        by=application.by,
        comment=application.comment,
    )
    leadership.context.request_config(request)
    try:
        if isinstance(result := await done, SfcdError):
            raise result
        return result
    finally:
        leadership.context.withdraw(request)  # If the session has ended, nobody waits for it.
