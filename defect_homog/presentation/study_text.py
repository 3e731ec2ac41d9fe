"""Write a stored study as TOML, which can be run again."""

from typing import Any

import tomlkit

from defect_homog.physics.phases import varies
from defect_homog.study.schema import Study


def study_toml(study: Study) -> str:
    """The study as TOML, with every default written out, so that a release with other defaults runs the same study."""
    in_memory = study.cell.image is not None and study.cell.file is None
    incomplete = in_memory or any(map(varies, study.phases.values()))
    remark = "# What stands in < > was given in Python, and cannot be written here.\n" * incomplete
    tables = study.model_dump(mode="json", exclude_none=True, exclude={"eta"} if study.content else None)
    return remark + tomlkit.dumps(_without_empty_tables(tables))


def _without_empty_tables(node: Any) -> Any:
    """Empty lists stay, since `shapes = []` means that there are no shapes."""
    if isinstance(node, dict):
        return {key: _without_empty_tables(child) for key, child in node.items() if child != {}}
    return list(map(_without_empty_tables, node)) if isinstance(node, list) else node
