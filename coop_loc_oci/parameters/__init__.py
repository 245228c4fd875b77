"""How a parameter is declared, checked and read from YAML. All of it is internal."""

from ._common import NANO, CommonParameters, check_name, is_label
from ._declare import DENSITY, MOUNT, PLACE, RATE, STD, Numbers, declared, family, parameter, table
from ._spec import REQUIRED, Spec, unknown
from ._text import read_text
from ._yaml import Item

__all__ = [
    "DENSITY",
    "MOUNT",
    "NANO",
    "PLACE",
    "RATE",
    "REQUIRED",
    "STD",
    "CommonParameters",
    "Item",
    "Numbers",
    "Spec",
    "check_name",
    "declared",
    "family",
    "is_label",
    "parameter",
    "read_text",
    "table",
    "unknown",
]
