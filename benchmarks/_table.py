"""DynamoDB in memory, with its indexes and pages, which meters what DynamoDB would bill."""

import math
import re
from bisect import bisect_left, insort
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Iterator
from typing import Any

Item = dict[str, Any]

SHARED = "shared "  # before a meter's name: the part that depends on a batch's size

_ITEM_OVERHEAD_BYTES = 100
_PAGE_BYTES = 2**20
_INDEXES = {"listing": "position", "queue": "due_at"}
_LASTING = re.compile(r"(ALERT|AUDIT|DAY|FILED?|INCIDENT|LABELS|REPORT|SIGNAL|STUDY)#")


class MeteredTable:
    """Its methods are named as the operations. Conditions are not evaluated: nothing races here.

    `past` gives a partition's older items of one kind, when a query first asks for that kind. So
    every patient can have a long history, though memory would hold only a few.
    """

    def __init__(self, meter: Counter[str]) -> None:
        self.items: dict[str, dict[str, Item]] = defaultdict(dict)
        self.past: Callable[[str, str], Iterable[Item]] | None = None
        self._meter = meter
        self._recalled: set[tuple[str, str]] = set()
        self._indexes: dict[tuple[str, str], list[tuple[Any, str, str]]] = defaultdict(list)

    def keep(self, item: Item) -> Item:
        """Store an item without metering it. Returns the one that it replaces."""
        before = self._drop(item)
        self.items[item["pk"]["S"]][item["sk"]["S"]] = item
        for index, entry in _entries(item).items():
            insort(self._indexes[index], entry)
        return before

    def forget(self, pk: str) -> None:
        for item in list(self.items[pk].values()):
            self._drop(item)

    def GetItem(self, params: Item) -> Item:
        return {"Item": item} if (item := self._find(params["Key"], params)) else {}

    def BatchGetItem(self, params: Item) -> Item:
        ((table, asked),) = params["RequestItems"].items()
        found = (self._find(key, asked) for key in asked["Keys"])
        return {"Responses": {table: [*filter(None, found)]}}

    def Query(self, params: Item) -> Item:
        answer: Item = {"Items": []}
        size = 0
        for item in self._matches(params):
            if len(answer["Items"]) == params.get("Limit") or size >= _PAGE_BYTES:
                last, order = answer["Items"][-1], _INDEXES.get(params.get("IndexName", ""), "sk")
                answer["LastEvaluatedKey"] = {name: last[name] for name in ("pk", "sk", order)}
                break
            answer["Items"].append(item)
            size += _size(item)
        self._meter["table_reads"] += _read_units(size, params)
        return answer

    def PutItem(self, params: Item, times: int = 1) -> Item:
        self._changed(self.keep(params["Item"]), params["Item"], times)
        return {}

    def UpdateItem(self, params: Item, times: int = 1) -> Item:
        key, names = params["Key"], params["ExpressionAttributeNames"]
        item = key | self.items[key["pk"]["S"]].get(key["sk"]["S"], {})
        for name, value in re.findall(r"(#\w+)(?: = (:\w+))?", params["UpdateExpression"]):
            item[names[name]] = params["ExpressionAttributeValues"].get(value)
        return self.PutItem({"Item": {name: each for name, each in item.items() if each}}, times)

    def DeleteItem(self, params: Item, times: int = 1) -> Item:
        self._changed(self._drop(params["Key"]) or params["Key"], {}, times)
        return {}

    def BatchWriteItem(self, params: Item) -> Item:
        (requests,) = params["RequestItems"].values()
        for request in requests:
            self.DeleteItem(request["DeleteRequest"])
        return {}

    def TransactWriteItems(self, params: Item) -> Item:
        for ((kind, request),) in map(dict.items, params["TransactItems"]):
            getattr(self, f"{kind}Item")(request, times=2)
        return {}

    def _find(self, key: Item, params: Item) -> Item | None:
        item = self.items.get(key["pk"]["S"], {}).get(key["sk"]["S"])
        self._meter["table_reads"] += (units := _read_units(_size(item or key), params))
        if key["sk"]["S"] in ("DEVICE", "ROSTER"):
            self._meter[SHARED + "table_reads"] += units
        return item

    def _drop(self, key: Item) -> Item:
        before = self.items[key["pk"]["S"]].pop(key["sk"]["S"], {})
        for index, entry in _entries(before).items():
            del self._indexes[index][bisect_left(self._indexes[index], entry)]
        return before

    def _matches(self, params: Item) -> Iterator[Item]:
        values = {name[1:]: _plain(v) for name, v in params["ExpressionAttributeValues"].items()}
        first, last = values.get("first", -math.inf), values.get("last", values.get("now"))
        if index := params.get("IndexName"):
            entries = self._indexes[index, values[index]]
        else:
            self._recall(pk := values["pk"], first.partition("#")[0])
            entries = sorted((sk, pk, sk) for sk in self.items[pk] if first <= sk <= last)
        at = bisect_left(entries, (first,))
        if after := params.get("ExclusiveStartKey"):
            place = _plain(after[_INDEXES.get(index or "", "sk")])
            at = bisect_left(entries, (place, after["pk"]["S"], after["sk"]["S"] + "\0"))
        while at < len(entries) and entries[at][0] <= last:
            yield self.items[entries[at][1]][entries[at][2]]
            at += 1

    def _recall(self, pk: str, kind: str) -> None:
        if self.past and (pk, kind) not in self._recalled:
            self._recalled.add((pk, kind))
            for item in self.past(pk, kind):
                self.keep(item)

    def _changed(self, before: Item, after: Item, times: int) -> None:
        pk, sk = ((after or before)[name]["S"] for name in ("pk", "sk"))
        old, new = _entries(before), _entries(after)
        units = math.ceil(max(_size(before), _size(after)) / 1024)
        # An entry that moves in an index is deleted and written again.
        self._meter["table_writes"] += units * (times + len({*old.items(), *new.items()}))
        if sk == "ROSTER":
            self._meter[SHARED + "table_writes"] += units
        grown = _stored_size(after) * (1 + len(new)) - _stored_size(before) * (1 + len(old))
        if _LASTING.match(sk) or _LASTING.match(pk):
            self._meter["table_bytes"] += grown
        elif sk.startswith(("FINDINGS#", "RHYTHM#")) and after:
            self._meter["stretch_bytes"] += grown


def _entries(item: Item) -> dict[tuple[str, str], tuple[Any, str, str]]:
    return {
        (index, item[index]["S"]): (_plain(item[order]), item["pk"]["S"], item["sk"]["S"])
        for index, order in _INDEXES.items()
        if index in item and order in item
    }


def _plain(value: Item) -> Any:
    return float(value["N"]) if "N" in value else value["S"]


def _read_units(size: int, params: Item) -> float:
    return max(math.ceil(size / 4096), 1) / (1 if params.get("ConsistentRead") else 2)


def _stored_size(item: Item) -> int:
    return _size(item) + _ITEM_OVERHEAD_BYTES if item else 0


def _size(item: Item) -> int:
    """By DynamoDB's rules."""
    return sum(len(name) + _value_size(value) for name, value in item.items())


def _value_size(stored: Item) -> int:
    ((kind, value),) = stored.items()
    match kind:
        case "S" | "B":
            return len(value)
        case "N":
            return (len(value.replace(".", "").strip("-0")) + 1) // 2 + 1
        case "L":
            return 3 + sum(_value_size(each) + 1 for each in value)
        case "M":
            return 3 + _size(value) + len(value)
    return 1
