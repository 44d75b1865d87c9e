"""The package stays small enough to read. `lint-imports` checks its layers and circles."""

from collections import Counter
from pathlib import Path

import femgrass as fg


def test_no_folder_has_more_than_sixteen_files():
    files = (path for path in Path(fg.__file__).parent.rglob("*") if path.is_file() and path.suffix != ".pyc")
    assert {folder: count for folder, count in Counter(path.parent for path in files).items() if count > 16} == {}
