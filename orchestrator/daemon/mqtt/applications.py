"""The daemon's end of `sfcd apply`: gathers the parts of an application, and has it considered."""

import asyncio
import io
from collections import OrderedDict

from orchestrator.daemon.lookups import NotKeptError, earlier_version
from orchestrator.daemon.proposals import Proposal
from orchestrator.daemon.term import Term
from orchestrator.engine import Reload
from orchestrator.errors import SfcdError
from orchestrator.formats.reloads import reload_in
from orchestrator.protocol import limits
from orchestrator.protocol.changes import Application, ChangeReceipt

_UPLOADS_KEPT = 4


class Applications:
    def __init__(self, term: Term) -> None:
        self._term = term
        self._uploads: OrderedDict[str, io.StringIO] = OrderedDict()

    def receive(self, query_id: str, offset: int, text: str) -> int:
        """Returns how much has come. A part may come again, and shorter."""
        upload = self._uploads.pop(query_id, None) or io.StringIO()
        if offset > upload.tell():
            raise NotKeptError("the earlier parts are not kept; start again")
        if offset + len(text) > limits.FILE_BYTES:
            raise SfcdError(f"the application is over the limit of {limits.FILE_BYTES} bytes")
        upload.truncate(upload.seek(offset))
        upload.write(text)
        self._uploads[query_id] = upload
        if len(self._uploads) > _UPLOADS_KEPT:
            self._uploads.popitem(last=False)
        return upload.tell()

    async def consider(self, query_id: str) -> ChangeReceipt:
        if (upload := self._uploads.pop(query_id, None)) is None:
            raise NotKeptError("no application of this id is kept; start again")
        wish = Application.model_validate_json(upload.getvalue())
        own, base, origin = await asyncio.to_thread(reload_in, dict(wish)), Reload(), "apply"
        if wish.version is not None:
            base = Reload(*await earlier_version(self._term, wish.version))
            origin = f"back to {wish.version}"
        done: asyncio.Future[ChangeReceipt] = asyncio.get_running_loop().create_future()
        proposal = Proposal(
            own.topology or base.topology,
            own.catalogue or base.catalogue,
            origin,
            guard=None if wish.force else 0,
            on_done=lambda receipt: None if done.done() else done.set_result(receipt),
            dry_run=wish.dry_run,
        )
        self._term.control.propose(proposal)
        try:
            return await done
        finally:
            self._term.control.withdraw(proposal)  # Nobody would hear of it any more.
