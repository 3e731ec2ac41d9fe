"""Write a stored study as TOML, which can be run again."""

from typing import Any

import tomlkit

from defect_homog.physics.phases import varies
from defect_homog.study.schema import Study


def study_toml(study: Study) -> str:
    """Every default is written out, so that a later release, with other defaults, runs the same study."""
    in_memory = study.cell.image is not None and study.cell.file is None
    lacking = in_memory or any(map(varies, study.phases.values()))
    remark = "# What stands in < > was given in Python, and cannot be written here.\n" * lacking
    return remark + tomlkit.dumps(_pruned(study.model_dump(mode="json", exclude_none=True)))


def _pruned(node: Any) -> Any:
    """Drop empty tables. Empty lists stay, since `shapes = []` removes the shapes."""
    if isinstance(node, dict):
        return {key: _pruned(child) for key, child in node.items() if child != {}}
    return list(map(_pruned, node)) if isinstance(node, list) else node
