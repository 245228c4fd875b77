"""Message types that a bag does not define, as none from before Iron does."""

import os
from pathlib import Path
from typing import Any

from ..._errors import InputError, require
from ...parameters import read_text

_MAX_BYTES = 1024 * 1024


def register_installed(store: Any, kind: str, bag: Path) -> None:
    """Teach a type store a type and its parts, from the `.msg` files of the sourced workspaces."""
    typesys = require("rosbags.typesys", "bags")
    found: dict[str, Any] = {}
    wanted = [kind]
    while wanted:
        name = wanted.pop()
        if name in store.fielddefs or name in found:
            continue
        path = _definition(name, bag)
        try:
            found |= typesys.get_types_from_msg(read_text(path, _MAX_BYTES), name)
        except typesys.TypesysError as error:
            raise InputError(f"{path}: this is no message definition") from error
        for _, (form, detail) in found[name][1]:
            form, detail = detail[0] if form.name in ("ARRAY", "SEQUENCE") else (form, detail)
            wanted += [detail] * (form.name == "NAME")
    store.register(found)


def _definition(kind: str, bag: Path) -> Path:
    for prefix in filter(None, os.environ.get("AMENT_PREFIX_PATH", "").split(os.pathsep)):
        if (path := Path(prefix, "share", f"{kind}.msg")).is_file():
            return path
    raise InputError(
        f"{bag}: the bag does not define {kind}; source the workspace that holds it, so that "
        f"share/{kind}.msg is under AMENT_PREFIX_PATH",
        "no_definition",
    )
