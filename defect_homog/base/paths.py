"""The type of a study's keys that name a file."""

from pathlib import Path
from typing import Annotated

from pydantic import AfterValidator, ValidationInfo


def located(path: Path, info: ValidationInfo) -> Path:
    """Make a path absolute. It is relative to the study file, whose folder is the validation context."""
    folder = info.context if isinstance(info.context, Path) else Path()
    path = path.expanduser()
    if "\\" in str(path) and not (folder / path).exists():
        path = Path(str(path).replace("\\", "/"))
    return (folder / path).absolute()


File = Annotated[Path, AfterValidator(located)]
