"""Key names. Keys that one script touches share a hash tag, and so a Cluster slot."""

PREFIX = "lifecycle:"

INBOX = "lifecycle:inbox"
OUTBOX = "lifecycle:outbox"

# A tag that spells a key's whole name shares that key's slot.
_BESIDE_INBOX = f"{PREFIX}{{{INBOX}}}:"
BESIDE_OUTBOX = f"{PREFIX}{{{OUTBOX}}}:"
INBOX_LEASE = _BESIDE_INBOX + "lease"
INBOX_META = _BESIDE_INBOX + "meta"
RELAYED = BESIDE_OUTBOX + "relayed"
DEAD_LETTERS = BESIDE_OUTBOX + "dead-letters"
OPEN_DEAD_LETTERS = BESIDE_OUTBOX + "open-dead-letters"

SHARED = PREFIX + "{shared}:"
META = SHARED + "meta"
REFERENCE = SHARED + "reference"
ACTIONS = SHARED + "actions"
WORKERS = SHARED + "workers"
TOKENS = SHARED + "tokens"
CODES = SHARED + "codes"
CODE_STOCK = SHARED + "code-stock"
CODE_CLAIMS = SHARED + "code-claims"
CODE_HOLDERS = SHARED + "code-holders"
UNSETTLED_CLAIMS = SHARED + "unsettled-claims"


def barrier_beside(key: str) -> str:
    """Name a key in the same slot as `key`, which is written only to wait for the replicas."""
    tag = key[key.index("{") : key.index("}") + 1] if "{" in key else f"{{{key}}}"
    return f"{PREFIX}{tag}:barrier"


def _untagged(contract: str) -> str:
    """Replace the braces in an id, since some servers hash to a key's last brace.

    Ids hold no control characters, so no two clash.
    """
    return contract.replace("{", "\x01").replace("}", "\x02")


class PartitionKeys:
    def __init__(self, number: int) -> None:
        self.prefix = prefix = f"{PREFIX}{{p{number}}}:"
        self.queue = prefix + "queue"
        self.outbox = prefix + "outbox"
        self.lease = prefix + "lease"
        self.meta = prefix + "meta"
        self.heads = prefix + "snapshots"
        self.contracts = prefix + "index:contracts"
        self.changes = prefix + "changes"  # contracts by the clock of their last commit
        self.oldest = prefix + "oldest"  # contracts by the time of their oldest entry in Redis
        self.archived = prefix + "archived"
        self.waiting = prefix + "waiting"
        self.owed = prefix + "owed"  # claims by their term's first day

    def journal(self, contract: str) -> str:
        return f"{self.prefix}journal:{_untagged(contract)}"

    def ids(self, contract: str) -> str:
        return f"{self.prefix}ids:{_untagged(contract)}"


def listed(contract: str) -> str:
    """A contract as a member of `PartitionKeys.contracts`."""
    return f"\0{contract}\0"
