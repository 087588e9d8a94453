"""The roles in which an unused column changes what a row means, told by its name and its values.

A name only says where to look. `state` is a status if it has `settled` and `declined`, and is
harmless if it has `TX` and `OH`. Names are in snake case. Values are trimmed and in lower case, and
an empty cell is "".
"""

import re
from collections.abc import Callable, Iterable, Set
from dataclasses import dataclass

from frw_spark.graph.label_words import FALSE_WORDS, TRUE_WORDS
from frw_spark.tables.columns import snake_case

Values = Set[str]

_OF_A_ROW = (
    r"((payment|transaction|txn?|transfer|order|auth\w*|settlement|case|alert|review|receipt)_?)?"
)
_OF_A_PARTY = (
    "(?!.*(kyc|marital|account|customer|user|member|card|merchant|device|sender|receiver|payer"
    "|payee|src|dst|employment|loyalty|shipping|delivery|email)_)"
)
_WENT_THROUGH = (
    r"(complete|succe|settle|approv|paid|post|confirm|accept|captur|clear|book|execut|process"
    r"|closed|done|ok$|valid$).*"
)
_FAILED = (
    r".*(declin|refus|fail|reject|cancel|void|revers|revert|error|denied|bounced|abort|unsuccess"
    r"|dismiss|withdrawn|overturn|false.?positive|abgelehnt|stornier|rechaz|annul).*"
)
_UNSETTLED = r"(pending|open|refunded|returned|expired|blocked|timeout|initiated|processing)\b.*"
_INSERT = r"[cir2]|\+i|(bootstrap.)?(insert|create|read|snapshot)(ed|d)?"
_CHANGE = r"[-+]?[ud]|[134]|(update|delete|modify|remove|upsert|replace|truncate)[\w -]*"
_DEBIT = r"d|dr|db|dbit|debit(ed)?|o|out(going|bound|flow)?|sent|send|withdrawal|-1?|s|soll"
_CREDIT = r"c|cr|crdt|credit(ed)?|i|in(coming|bound|flow)?|received?|deposit|\+1?|h|haben"


def _some(pattern: str, values: Values) -> set[str]:
    return {value for value in values if re.fullmatch(pattern, value)}


def _has_failures(values: Values) -> bool:
    return bool(failed := _some(_FAILED, values)) and failed != values


def _has_unsettled(values: Values) -> bool:
    return bool(others := _some(f"{_FAILED}|{_UNSETTLED}", values)) and others != values


def _has_other_outcomes(values: Values) -> bool:
    """Beside a success, any other word may be a failure. So may a code, which tells nothing."""
    filled, good = values - {""}, _some(_WENT_THROUGH, values)
    return bool(good and filled - good) or len(_some(r"-?\d+|[a-z]\d*", filled)) > 1


def _is_set_in_some(values: Values) -> bool:
    unset = values & {"", "none", "null", "0.0", *FALSE_WORDS} | _some("0+", values)
    return bool(unset and values - unset)


def _is_both_true_and_false(values: Values) -> bool:
    return values <= {"", *TRUE_WORDS, *FALSE_WORDS} and _is_set_in_some(values)


def _has_changes(values: Values) -> bool:
    changes, inserts = _some(_CHANGE, values), _some(_INSERT, values)
    is_feed = values - {""} == changes | inserts or bool(_some("..+", changes) and inserts)
    return is_feed and bool(changes) and len(changes | inserts) > 1


def _has_named_changes(values: Values) -> bool:
    """Under a name that says less, numbers are no operations, and C and D are credit and debit."""
    words = values - _some(r"\d*", values)
    return words != {"c", "d"} and bool(_some(_INSERT, words)) and _has_changes(words)


def _has_open_and_closed(values: Values) -> bool:
    still_open = _some(r"|null|infinity|.*(9999|2999|2[1-9]\d\d-12-31).*", values)
    return bool(still_open and values - still_open)


def _has_several(values: Values) -> bool:
    return len(values - {""}) > 1


def _has_tickers(values: Values) -> bool:
    return len(_some(r"[a-z]{2,5}|0x[0-9a-f]{40}", values)) > 1


def _has_both_sides(values: Values) -> bool:
    return bool(_some(_DEBIT, values) and _some(_CREDIT, values))


@dataclass(frozen=True)
class Role:
    """What a column stands for, and how it is told."""

    name: str
    effect: str
    """What would follow if the column were left unused."""
    way_out: str
    tests: dict[str, Callable[[Values], bool]]
    """For each pattern of names, whether such a column's values make it matter."""

    def could_be(self, column: str) -> bool:
        return any(re.fullmatch(names, snake_case(column)) for names in self.tests)

    def matters(self, column: str, cells: Iterable[str]) -> bool:
        name, values = snake_case(column), {cell.strip().lower() for cell in cells}
        return any(re.fullmatch(names, name) and test(values) for names, test in self.tests.items())


KEEP = "Keep only the rows that you mean, with {filter}"
_TYPE = f"(record_|event_|entry_|{_OF_A_ROW})type|kind"
STATUS = Role(
    "status",
    "rows that did not go through would count",
    KEEP,
    {
        f"{_OF_A_PARTY}(.*(status|outcome|result)(_.*)?|{_OF_A_ROW}(state|decision|disposition))"
        "|statut|estado": _has_unsettled,
        f"{_OF_A_ROW}(status|outcome|result|response)(_?code)?": _has_other_outcomes,
        "(is_?|was_)?(declined|void|voided|reversed|reversal|refunded|cancell?ed|failed|rejected"
        "|error|success|successful|approved|settled|pending|paid|captured|completed|test)"
        "(_flag)?": _is_both_true_and_false,
        "errors?|(failure|decline|error|refusal|reject|rejection)_(code|reason|message)"
        "|(cancell?ed|voided|reversed|refunded|failed|declined)_(at|on|date)": _is_set_in_some,
        _TYPE: _has_failures,
    },
)
CURRENCY = Role(
    "currency",
    "amounts in different currencies would count alike",
    "Convert them in an sql: query, or keep one currency with {filter}",
    {
        r"(.*_)?(currency|ccy)(_.*)?|.*currency(code)?|devise|w(ä|ae)hrung|moneda": _has_several,
        "curr?(_code)?|asset|coin|(token_)?symbol|token(_address)?": _has_tickers,
    },
)
OPERATION = Role(
    "operation",
    "each change would count as a row, and a delete would remove none",
    "Keep the last row of each key, unless it is a delete, in an sql: query",
    {
        "(cdc_|change_|dml_|ab_cdc_)?(op|oper|operation)(_type|_code)?|change_type|cdc_flag"
        "|metadata_action|(sys_change|header_change)_oper(ation)?|row_kind": _has_changes,
        f"event_name|action|{_TYPE}": _has_named_changes,
        "(is_|fivetran_|hoodie_is_)?deleted(_flag)?": _is_both_true_and_false,
    },
)
VALIDITY = Role(
    "validity",
    "rows that are no longer valid would count",
    KEEP,
    {
        "(.*_)?(valid|effective|active|eff)_?(to|until|till|thru|through|end)(_.*)?"
        "|(row_|scd_|fivetran_)?end(_at|_date|_dt|_ts)|fivetran_end"
        "|(.*_)?(deleted|revoked|removed|expired)_(at|on|date)": _has_open_and_closed,
        "(is_|fivetran_)?(current|active|latest)(_flag|_ind)?": _is_both_true_and_false,
    },
)
SNAPSHOT = Role(
    "snapshot",
    "a row would count once for each snapshot that has it",
    KEEP,
    {"snapshot(_id)?|(snapshot|as_?of)_?(date|dt|day|time|ts|at)": _has_several},
)
DIRECTION = Role(
    "direction",
    "money that src received would count as sent",
    "Swap the ends of those rows in an sql: query, or keep one side with {filter}",
    {
        "(debit_?(or_)?credit|credit_?(or_)?debit|dr_?cr|cr_?dr|d_?c|c_?d|cdt_?dbt|in_?out)"
        "(_?(ind|indicator|flag|code|type|mark))?|(.*_)?(direction|side|flow|sign)"
        "|(entry_|transaction_|txn?_)?type|kind": _has_both_sides,
        "(is_)?(debit|credit|incoming|outgoing|inbound|outbound)": _is_both_true_and_false,
    },
)
ROLES = (STATUS, CURRENCY, OPERATION, VALIDITY, SNAPSHOT, DIRECTION)
