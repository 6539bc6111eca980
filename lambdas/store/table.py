"""The one DynamoDB table, with items as plain dictionaries."""

import secrets
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from typing import Any, NamedTuple, TypeVar

from botocore.exceptions import ClientError

from lambdas.runtime import aws

VERSION = 1
LISTING_INDEX = (
    "listing"  # devices, patients, open incidents and low findings, in order of `position`
)
QUEUE_INDEX = "queue"  # alerts, incidents and patients to archive, in order of `due_at`
DAY_S = 86_400
STAMP = "stamp"

_BATCH_KEYS = 100
_DUE_PAGE = 250
_BATCH_DELETES = 25
_DELETE_REST = 2  # steps of `aws.pause`: 0.2 s
_BATCH_ATTEMPTS = 4
_CONFLICTS = 5
_FAILED = "ConditionalCheckFailed"
_PROBES = 5
_T = TypeVar("_T")

Item = dict[str, Any]


class Key(NamedTuple):
    """Where an item is."""

    pk: str
    sk: str


class Put(NamedTuple):
    """A write. With a revision, only if the stored item has it; 0 means that there is none."""

    key: Key
    item: Item
    if_revision: int | None = None
    stamps: Key | None = None  # another item, whose STAMP changes with it


class Swap(NamedTuple):
    """Attributes of an item that is made if need be: each as it must be now, and as it will be."""

    key: Key
    values: dict[str, tuple[Any, Any]]


def known_fields(kind: Any, item: Item, /, **replaced: Any) -> Item:
    """The attributes of an item that are fields of a dataclass, with some replaced."""
    return {name: item[name] for name in kind.__dataclass_fields__ if name in item} | replaced


class ConflictError(Exception):
    """Someone else changed the item first."""


def retrying(attempt: Callable[[], _T]) -> _T:
    """Read, change and write again for as long as others get there first, within reason."""
    for _ in range(_CONFLICTS - 1):
        with suppress(ConflictError):
            return attempt()
    return attempt()


class Table:
    """Reads of items are consistent. Every item carries the version of its format."""

    def __init__(self, name: str) -> None:
        self._name = name
        self._dynamodb = aws.client("dynamodb")

    def get(self, key: Key) -> Item | None:
        """One item."""
        found = self._dynamodb.get_item(TableName=self._name, Key=_key(key), ConsistentRead=True)
        return _read(found["Item"]) if "Item" in found else None

    def get_many(self, keys: Sequence[Key], *, may_lag: bool = False) -> dict[Key, Item]:
        """The items that exist. A read that `may_lag`, by a second, is half the price."""
        options: Item = {"ConsistentRead": not may_lag}
        requests = [
            {self._name: options | {"Keys": [_key(key) for key in keys[at : at + _BATCH_KEYS]]}}
            for at in range(0, len(keys), _BATCH_KEYS)
        ]
        batches = aws.in_parallel(self._get_batch, requests)
        return {Key(item["pk"], item["sk"]): item for batch in batches for item in batch}

    def _get_batch(self, request: Item) -> list[Item]:
        items: list[Item] = []
        for attempt in range(_BATCH_ATTEMPTS):
            answer = self._dynamodb.batch_get_item(RequestItems=request)
            items += map(_read, answer["Responses"].get(self._name, []))
            if not (request := answer.get("UnprocessedKeys")):
                return items
            aws.pause(attempt)
        raise aws.IncompleteError

    def between(self, pk: str, first: str, last: str, *, page: int = 1000) -> Iterator[Item]:
        """The items of one partition, in order, fetched `page` at a time."""
        return self._query(
            "pk = :pk AND sk BETWEEN :first AND :last",
            {"pk": pk, "first": first, "last": last},
            ConsistentRead=True,
            Limit=page,
        )

    def listed(
        self, listing: str, prefix: str = "", *, start: str = "", page: int = 1000
    ) -> Iterator[Item]:
        """A listing's items whose position has `prefix`, from `start`. May lag by a second."""
        return self._query(
            "listing = :listing AND #position BETWEEN :first AND :last",
            {"listing": listing, "first": start or prefix or " ", "last": prefix + "~"},
            IndexName=LISTING_INDEX,
            ExpressionAttributeNames={"#position": "position"},
            Limit=page,
        )

    def due(self, queue: str, now: float) -> Iterator[Item]:
        """The items of a queue whose time has come. May lag by a second."""
        return self._query(
            "#queue = :queue AND due_at <= :now",
            {"queue": queue, "now": now},
            IndexName=QUEUE_INDEX,
            ExpressionAttributeNames={"#queue": "queue"},
            Limit=_DUE_PAGE,
        )

    def _query(self, condition: str, values: Item, **options: Any) -> Iterator[Item]:
        pages = self._dynamodb.get_paginator("query").paginate(
            TableName=self._name,
            KeyConditionExpression=condition,
            ExpressionAttributeValues=_values(values),
            **options,
        )
        return (_read(item) for page in pages for item in page["Items"])

    def write(self, *puts: Put, deletes: Sequence[Key] = (), swap: Swap | None = None) -> None:
        """Make all the changes or none."""
        requests = [{"Put": self._put(put)} for put in puts]
        requests += [{"Delete": {"TableName": self._name, "Key": _key(key)}} for key in deletes]
        if swap:
            old, new = ({k: pair[side] for k, pair in swap.values.items()} for side in (0, 1))
            requests.append({"Update": self._update(swap.key, new | {"v": VERSION}, old)})
        stamped = dict.fromkeys(put.stamps for put in puts if put.stamps)
        stamp = {STAMP: secrets.token_bytes(6), "v": VERSION}
        requests += [{"Update": self._update(key, stamp, {})} for key in stamped]
        # A stamped item may be a busy one, and another's write of it changes nothing of these.
        for attempt in range(_CONFLICTS):
            try:
                self._send(requests)
            except ClientError as error:
                if not _is_conflict(error):
                    raise
                if not stamped or attempt == _CONFLICTS - 1 or _FAILED in _reasons(error):
                    raise ConflictError from error
                aws.pause(attempt)
            else:
                return

    def _send(self, requests: list[Item]) -> None:
        match requests:  # one change alone is half the price of a transaction
            case [{"Put": request}]:
                self._dynamodb.put_item(**request)
            case [{"Update": request}]:
                self._dynamodb.update_item(**request)
            case _:
                self._dynamodb.transact_write_items(TransactItems=requests)

    def is_down(self) -> bool:
        """Whether the table fails altogether, as against now and then or for one item."""

        def fails(number: int) -> bool:
            try:
                self.get_many([key := Key(f"PROBE#{number}", "PROBE")])
                self.write(Put(key, {}))
            except aws.FAILURES:
                return True
            return False

        return all(aws.in_parallel(fails, range(_PROBES)))

    def delete_many(self, keys: Sequence[Key]) -> None:
        """Not as one: if it fails, some may be gone.

        It rests after each batch, to leave most of a partition's 1,000 writes a second to alerts.
        """
        for at in range(0, len(keys), _BATCH_DELETES):
            own = keys[at : at + _BATCH_DELETES]
            request = {self._name: [{"DeleteRequest": {"Key": _key(key)}} for key in own]}
            for attempt in range(_BATCH_ATTEMPTS):
                answer = self._dynamodb.batch_write_item(RequestItems=request)
                aws.pause(_DELETE_REST + attempt)
                if not (request := answer.get("UnprocessedItems")):
                    break
            else:
                raise aws.IncompleteError

    def _put(self, put: Put) -> Item:
        item = put.item | put.key._asdict() | {"v": VERSION}
        request: Item = {"TableName": self._name}
        if put.if_revision is not None:
            item["revision"] = put.if_revision + 1
            request["ConditionExpression"] = "attribute_not_exists(pk)"
        if put.if_revision:
            request["ConditionExpression"] = "revision = :revision"
            request["ExpressionAttributeValues"] = _values({"revision": put.if_revision})
        # An attribute that is None is left out, which is what keeps an item out of an index.
        return request | {"Item": {k: _marshal(v) for k, v in item.items() if v is not None}}

    def update(self, key: Key, changes: Item, *, expect: Item | None = None) -> bool:
        """Change an item that exists and has what is expected. None stands for no attribute."""
        request = self._update(key, changes, {"pk": key.pk} | (expect or {}))
        try:
            self._dynamodb.update_item(**request)
        except ClientError as error:
            if _is_conflict(error):
                return False
            raise
        return True

    def _update(self, key: Key, changes: Item, expect: Item) -> Item:
        names: dict[str, str] = {}
        values: Item = {}

        def clause(name: str, value: object, absent: str) -> str:
            number = len(names)
            names[f"#n{number}"] = name
            if value is None:
                return absent.format(f"#n{number}")
            values[f"v{number}"] = value
            return f"#n{number} = :v{number}"

        sets = [clause(k, v, "") for k, v in changes.items() if v is not None]
        removes = [clause(k, v, "{}") for k, v in changes.items() if v is None]
        verbs = ("SET", sets), ("REMOVE", removes)
        conditions = [clause(k, v, "attribute_not_exists({})") for k, v in expect.items()]
        return {
            "TableName": self._name,
            "Key": _key(key),
            "UpdateExpression": " ".join(f"{verb} {', '.join(own)}" for verb, own in verbs if own),
            "ExpressionAttributeNames": names,
            "ExpressionAttributeValues": _values(values),
        } | ({"ConditionExpression": " AND ".join(conditions)} if conditions else {})


def _is_conflict(error: ClientError) -> bool:
    return bool(_reasons(error) & {_FAILED, "TransactionConflict"})


def _reasons(error: ClientError) -> set[str]:
    """A transaction's, or else the one write's."""
    response: Mapping[str, Any] = error.response
    codes = {reason.get("Code") for reason in response.get("CancellationReasons", [])}
    return codes | {aws.error_code(error).removesuffix("Exception")}


def _key(key: Key) -> Item:
    return {"pk": {"S": key.pk}, "sk": {"S": key.sk}}


def _values(values: Item) -> Item:
    return {f":{name}": _marshal(value) for name, value in values.items()}


def _read(stored: Item) -> Item:
    item = {name: _unmarshal(value) for name, value in stored.items()}
    if item.get("v", VERSION) != VERSION:
        raise ValueError(f"an item of the table has version {item['v']}; upgrade ecgwatch")
    return item


# boto3's own serializer refuses floats, and reads every number back as a Decimal.
def _marshal(value: object) -> Item:
    match value:
        case None:
            return {"NULL": True}
        case bool():
            return {"BOOL": value}
        case int() | float():
            return {"N": str(value)}
        case str():
            return {"S": str(value)}
        case bytes():
            return {"B": value}
        case list() | tuple():
            return {"L": [_marshal(element) for element in value]}
        case dict():
            return {"M": {str(name): _marshal(element) for name, element in value.items()}}
    raise TypeError(f"cannot store a {type(value).__name__}")


def _unmarshal(stored: Item) -> Any:
    ((kind, value),) = stored.items()
    match kind:
        case "NULL":
            return None
        case "N":
            return int(value) if value.lstrip("-").isdigit() else float(value)
        case "L":
            return [_unmarshal(element) for element in value]
        case "M":
            return {name: _unmarshal(element) for name, element in value.items()}
    return value
